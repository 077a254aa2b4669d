// Sends fitd a fit, a batch and a mistake.
//
//   FITD_SERVER=localhost:50051 FITD_TOKEN=... make -j2 run [SCAN=name]
//
// The request ids are made from SCAN, so a second run with the same name finds the jobs of the first.

#include <grpcpp/grpcpp.h>

#include <array>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <limits>
#include <memory>
#include <random>
#include <stdexcept>
#include <string>

#include "fitd/v1/service.grpc.pb.h"
#include "refusal.pb.h"

namespace {

namespace api = fitd::v1;
using Stub = api::FitService::Stub;

std::string Environment(const char* name, const char* fallback) {
  const char* value = std::getenv(name);
  return value ? value : fallback;
}

// Each call needs a context of its own.
struct Context : grpc::ClientContext {
  Context() {
    const std::string token = Environment("FITD_TOKEN", "");
    if (!token.empty()) AddMetadata("authorization", "Bearer " + token);
  }
};

// A failed call's status, fitd's reason and the field at fault if there are any, and the message.
std::string Describe(const grpc::Status& status) {
  std::string text = "status " + std::to_string(status.error_code());
  google::rpc::Status details;
  google::rpc::ErrorInfo info;
  google::rpc::BadRequest bad;
  if (details.ParseFromString(status.error_details())) {
    for (const auto& detail : details.details()) {
      if (detail.UnpackTo(&info)) text += " (" + info.reason() + ")";
      if (detail.UnpackTo(&bad)) {
        for (const auto& violation : bad.field_violations()) text += " [" + violation.field() + "]";
      }
    }
  }
  return text + ": " + status.error_message();
}

void Check(const grpc::Status& status) {
  if (!status.ok()) throw std::runtime_error(Describe(status));
}

// Waits for a job to succeed. Returns a single fit's result, unless it is over 3 MiB and needs ReadResult.
api::FitResult Watch(Stub& stub, const std::string& id) {
  Context context;
  api::WatchJobRequest request;
  request.set_id(id);
  auto stream = stub.WatchJob(&context, request);
  api::WatchJobResponse last;
  for (api::WatchJobResponse update; stream->Read(&update); last.Swap(&update)) {
    const api::Job& job = update.job();
    std::cout << "job " << id << ": " << api::JobState_Name(job.state()) << ", " << job.fits_done() << " of "
              << job.fits_total() << " fits\n";
  }
  Check(stream->Finish());
  // The stream ends without an error even if the job has failed.
  if (const api::Job& job = last.job(); job.state() != api::JOB_STATE_SUCCEEDED) {
    throw std::runtime_error(job.has_error() ? job.error().message() : api::JobState_Name(job.state()));
  }
  return last.result();
}

api::SubmitFitRequest Decay(double sigma) {
  const auto x = {0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 12.0};
  const auto y = {10.93, 9.31, 7.62, 6.55, 5.41, 4.09, 2.96, 2.41, 1.83, 1.47, 1.12, 1.11};
  const auto opts = {0.0, 100.0, 1e-6, 1e-6, 1e-3, 0.1, 0.01, 11.0, 9.0, 1.0};
  api::SubmitFitRequest request;
  api::FitSpec& spec = *request.mutable_spec();
  api::DataSet& data = *spec.add_data();
  data.set_model("a*exp(-x/tau) + c");
  data.mutable_x()->mutable_values()->Add(x.begin(), x.end());
  data.mutable_y()->mutable_values()->Add(y.begin(), y.end());
  data.mutable_sigma()->add_values(sigma);
  spec.mutable_start()->mutable_named()->insert({{"a", 5.0}, {"tau", 1.0}, {"c", 0.0}});
  spec.mutable_opts()->mutable_values()->Add(opts.begin(), opts.end());
  return request;
}

void FitDecay(Stub& stub, const std::string& request_id) {
  Context context;
  api::SubmitFitRequest request = Decay(0.07);
  request.mutable_job_options()->set_request_id(request_id);
  api::SubmitFitResponse reply;
  Check(stub.SubmitFit(&context, request, &reply));

  const api::FitResult result = Watch(stub, reply.job().id());
  for (const auto& warning : result.warnings()) std::cout << "warning: " << warning.message() << '\n';
  if (!result.ok()) throw std::runtime_error("the fit is not ok. " + result.message());
  for (const auto& p : result.params()) {
    std::cout << p.name() << " = " << p.value() << " +- " << p.standard_error() << '\n';
  }
  const int n = result.names_size();
  for (int row = 0; row < n; ++row) {
    std::cout << "covariance " << result.names(row) << " =";
    for (int column = 0; column < n; ++column) std::cout << ' ' << result.covariance(row * n + column);
    std::cout << '\n';
  }
}

constexpr int kFrames = 6;
constexpr int kPixels = 32;

// Stands in for a detector: a peak that drifts by a pixel a frame.
std::array<std::uint16_t, kPixels> ReadFrame(int frame) {
  std::array<std::uint16_t, kPixels> counts;
  for (int x = 0; x < kPixels; ++x) {
    const int offset = x - 12 - frame;
    counts[x] = 5 + 540 / (9 + offset * offset) + (7 * x + 13 * frame) % 11;
  }
  return counts;
}

api::Job SubmitFrames(Stub& stub, const std::string& request_id) {
  api::SubmitBatchRequest opening;
  api::BatchHeader& header = *opening.mutable_header();
  header.set_fits(kFrames);
  header.mutable_job_options()->set_request_id(request_id);
  api::FitSpec& fit = *header.mutable_spec()->mutable_fit();
  api::DataSet& data = *fit.add_data();
  data.set_model("b + h/(1 + ((x - x0)/w)**2)");
  for (int x = 0; x < kPixels; ++x) data.mutable_x()->add_values(x);
  fit.mutable_start()->mutable_named()->insert({{"b", 10.0}, {"h", 50.0}, {"x0", 15.0}, {"w", 4.0}});
  fit.set_estimator("poisson");

  Context context;
  api::SubmitBatchResponse reply;
  auto upload = stub.SubmitBatch(&context, &reply);
  bool is_open = upload->Write(opening);  // false once the call has failed; Finish says why
  // For speed, put about a megabyte of frames in a message.
  for (int frame = 0; is_open && frame < kFrames; ++frame) {
    const auto counts = ReadFrame(frame);
    api::SubmitBatchRequest part;
    part.mutable_rows()->set_fits(1);
    api::Block& y = *part.mutable_rows()->mutable_y();
    y.set_type(api::NUMBER_TYPE_UINT16);
    y.set_raw(counts.data(), sizeof counts);  // little-endian on x86 and ARM, as fitd expects
    is_open = upload->Write(part);
  }
  upload->WritesDone();
  Check(upload->Finish());
  return reply.job();
}

void FitFrames(Stub& stub, const std::string& request_id) {
  api::ReadBatchResultsRequest request;
  request.set_id(SubmitFrames(stub, request_id).id());
  Watch(stub, request.id());

  Context context;
  auto stream = stub.ReadBatchResults(&context, request);
  for (api::ReadBatchResultsResponse reply; stream->Read(&reply);) {
    const api::BatchResults& results = reply.results();
    for (int row = 0; row < results.fits(); ++row) {
      const std::string frame = "frame " + std::to_string(results.first_fit() + row);
      if (!results.ok(row)) std::cout << "warning: " << frame << " is not ok\n";
      if (const auto bits = results.warning_bits(row)) {
        std::cout << "warning: " << frame << " has the warning bits " << bits << '\n';
      }
      for (int column = 0; column < results.names_size(); ++column) {
        const int at = row * results.names_size() + column;
        std::cout << frame << ' ' << results.names(column) << " = " << results.params(at) << " +- "
                  << results.standard_errors(at) << '\n';
      }
    }
  }
  Check(stream->Finish());
}

void MakeMistake(Stub& stub) {
  Context context;
  api::SubmitFitResponse reply;
  const grpc::Status status = stub.SubmitFit(&context, Decay(-1), &reply);
  if (status.error_code() == grpc::StatusCode::INVALID_ARGUMENT) {
    std::cout << "refused: " << Describe(status) << '\n';
  } else {
    Check(status);
  }
}

}  // namespace

int main(int argc, char** argv) {
  // For TLS, use grpc::SslCredentials.
  auto channel = grpc::CreateChannel(Environment("FITD_SERVER", "localhost:50051"), grpc::InsecureChannelCredentials());
  auto stub = api::FitService::NewStub(channel);
  const std::string scan = argc > 1 ? argv[1] : std::to_string(std::random_device{}());
  std::cout.precision(std::numeric_limits<double>::max_digits10);
  try {
    FitDecay(*stub, scan + "-decay");
    FitFrames(*stub, scan + "-frames");
    MakeMistake(*stub);
  } catch (const std::runtime_error& error) {
    std::cerr << error.what() << '\n';
    return EXIT_FAILURE;
  }
}
