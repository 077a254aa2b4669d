// Sends fitd a fit, a batch and a mistake.
//
//   npm install
//   FITD_SERVER=localhost:50051 FITD_TOKEN=... node client.js [SCAN]
//
// The request ids are made from SCAN, so a second run with the same name finds the jobs of the first.

import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));
const { FITD_SERVER = "localhost:50051", FITD_TOKEN, FITD_PROTOS = beside("../../protos") } = process.env;

const contract = loadSync(["fitd/v1/service.proto", "refusal.proto"], {
  includeDirs: [FITD_PROTOS, beside(".")],
  keepCase: true, // names as in the .proto files; a name that is not there is dropped without an error
  defaults: true, // or 0, false and empty lists arrive as undefined
  longs: Number,
  enums: String,
});
const { FitService } = grpc.loadPackageDefinition(contract).fitd.v1;

// For TLS, use grpc.credentials.createSsl(authority).
const client = new FitService(FITD_SERVER, grpc.credentials.createInsecure());
const headers = new grpc.Metadata();
if (FITD_TOKEN) headers.set("authorization", `Bearer ${FITD_TOKEN}`);
const submitFit = promisify(client.submitFit).bind(client);

/** Waits for a job to succeed. Returns a single fit's result, unless it is over 3 MiB and needs ReadResult. */
async function watch(id) {
  let last;
  for await (last of client.watchJob({ id }, headers)) {
    console.log(`job ${id}: ${last.job.state}, ${last.job.fits_done} of ${last.job.fits_total} fits`);
  }
  // The stream ends without an error even if the job has failed.
  if (last.job.state !== "JOB_STATE_SUCCEEDED") throw new Error(last.job.error?.message ?? last.job.state);
  return last.result;
}

function decay(sigma) {
  const x = [0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12];
  const y = [10.93, 9.31, 7.62, 6.55, 5.41, 4.09, 2.96, 2.41, 1.83, 1.47, 1.12, 1.11];
  return {
    data: [{ model: "a*exp(-x/tau) + c", x: { values: x }, y: { values: y }, sigma: { values: [sigma] } }],
    start: { named: { a: 5, tau: 1, c: 0 } },
    opts: { values: [0, 100, 1e-6, 1e-6, 1e-3, 0.1, 0.01, 11, 9, 1] },
  };
}

async function fitDecay(request_id) {
  const { job } = await submitFit({ spec: decay(0.07), job_options: { request_id } }, headers);
  const { ok, message, warnings, params, names, covariance } = await watch(job.id);
  for (const warning of warnings) console.log(`warning: ${warning.message}`);
  if (!ok) throw new Error(`the fit is not ok. ${message}`);
  for (const { name, value, standard_error } of params) console.log(`${name} = ${value} +- ${standard_error}`);
  const n = names.length;
  names.forEach((name, row) => console.log(`covariance ${name} =`, covariance.slice(row * n, (row + 1) * n).join(" ")));
}

const FRAMES = 6;
const PIXELS = 32;

/** Stands in for a detector: a peak that drifts by a pixel a frame. */
function readFrame(frame) {
  const counts = (x) => 5 + Math.floor(540 / (9 + (x - 12 - frame) ** 2)) + ((7 * x + 13 * frame) % 11);
  return Uint16Array.from({ length: PIXELS }, (_, x) => counts(x));
}

function submitFrames(request_id) {
  const fit = {
    data: [{ model: "b + h/(1 + ((x - x0)/w)**2)", x: { values: [...Array(PIXELS).keys()] } }],
    start: { named: { b: 10, h: 50, x0: 15, w: 4 } },
    estimator: "poisson",
  };
  return new Promise((resolve, reject) => {
    const upload = client.submitBatch(headers, (error, reply) => (error ? reject(error) : resolve(reply.job)));
    upload.write({ header: { spec: { fit }, job_options: { request_id }, fits: FRAMES } });
    // For speed, put about a megabyte of frames in a message, and wait for "drain" when write returns false.
    for (let frame = 0; frame < FRAMES; frame++) {
      const raw = Buffer.from(readFrame(frame).buffer); // little-endian on x86 and ARM, as fitd expects
      upload.write({ rows: { fits: 1, y: { raw, type: "NUMBER_TYPE_UINT16" } } });
    }
    upload.end();
  });
}

async function fitFrames(request_id) {
  const { id } = await submitFrames(request_id);
  await watch(id);
  for await (const { results } of client.readBatchResults({ id }, headers)) {
    const { first_fit, fits, names, params, standard_errors, ok, warning_bits } = results;
    for (let row = 0; row < fits; row++) {
      const frame = `frame ${first_fit + row}`;
      if (!ok[row]) console.log(`warning: ${frame} is not ok`);
      if (warning_bits[row]) console.log(`warning: ${frame} has the warning bits ${warning_bits[row]}`);
      names.forEach((name, column) => {
        const at = row * names.length + column;
        console.log(`${frame} ${name} = ${params[at]} +- ${standard_errors[at]}`);
      });
    }
  }
}

/** A failed call's status, fitd's reason and the field at fault if there are any, and the message. */
function describe(error) {
  const [status] = error.metadata.get("grpc-status-details-bin");
  const details = status ? contract["google.rpc.Status"].deserialize(status).details : [];
  const unpack = (type) =>
    details.filter((any) => any.type_url.endsWith(`/${type}`)).map((any) => contract[type].deserialize(any.value));
  const reasons = unpack("google.rpc.ErrorInfo").map(({ reason }) => `(${reason})`);
  const fields = unpack("google.rpc.BadRequest").flatMap((bad) => bad.field_violations.map((v) => `[${v.field}]`));
  return `${[grpc.status[error.code], ...reasons, ...fields].join(" ")}: ${error.details}`;
}

async function makeMistake() {
  try {
    await submitFit({ spec: decay(-1) }, headers);
  } catch (error) {
    if (error.code !== grpc.status.INVALID_ARGUMENT) throw error;
    console.log(`refused: ${describe(error)}`);
  }
}

try {
  const scan = process.argv[2] ?? randomUUID();
  await fitDecay(`${scan}-decay`);
  await fitFrames(`${scan}-frames`);
  await makeMistake();
} catch (error) {
  console.error(error.metadata ? describe(error) : error.message);
  process.exitCode = 1;
} finally {
  client.close();
}
