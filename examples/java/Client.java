// Sends fitd a fit, a batch and a mistake.
//
//   FITD_SERVER=localhost:50051 FITD_TOKEN=... make run [SCAN=name]
//
// The request ids are made from SCAN, so a second run with the same name finds the jobs of the first.

import com.google.protobuf.Any;
import com.google.protobuf.ByteString;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.rpc.BadRequest;
import fitd.v1.*;
import google.rpc.ErrorInfo;
import io.grpc.Channel;
import io.grpc.ClientInterceptors;
import io.grpc.ManagedChannelBuilder;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.protobuf.StatusProto;
import io.grpc.stub.MetadataUtils;
import io.grpc.stub.StreamObserver;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.stream.IntStream;

public final class Client {
  private static final int FRAMES = 6;
  private static final int PIXELS = 32;

  private final FitServiceGrpc.FitServiceBlockingStub stub;

  private Client(Channel channel, String token) {
    var headers = new Metadata();
    if (!token.isEmpty()) {
      headers.put(Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER), "Bearer " + token);
    }
    var authorized = ClientInterceptors.intercept(channel, MetadataUtils.newAttachHeadersInterceptor(headers));
    stub = FitServiceGrpc.newBlockingStub(authorized);
  }

  /** Waits for a job to succeed. Returns a single fit's result, unless it is over 3 MiB and needs ReadResult. */
  private FitResult watch(String id) {
    var last = WatchJobResponse.getDefaultInstance();
    for (var updates = stub.watchJob(WatchJobRequest.newBuilder().setId(id).build()); updates.hasNext(); ) {
      last = updates.next();
      Job job = last.getJob();
      System.out.printf("job %s: %s, %s of %s fits%n", id, job.getState(), job.getFitsDone(), job.getFitsTotal());
    }
    // The stream ends without an error even if the job has failed.
    if (last.getJob().getState() != JobState.JOB_STATE_SUCCEEDED) {
      throw new IllegalStateException(last.getJob().getState() + " " + last.getJob().getError().getMessage());
    }
    return last.getResult();
  }

  private static Array array(double... values) {
    return Array.newBuilder().addAllValues(Arrays.stream(values).boxed().toList()).build();
  }

  private static FitSpec decay(double sigma) {
    var opts = List.of(0.0, 100.0, 1e-6, 1e-6, 1e-3, 0.1, 0.01, 11.0, 9.0, 1.0);
    return FitSpec.newBuilder()
        .addData(DataSet.newBuilder()
            .setModel("a*exp(-x/tau) + c")
            .setX(array(0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12))
            .setY(array(10.93, 9.31, 7.62, 6.55, 5.41, 4.09, 2.96, 2.41, 1.83, 1.47, 1.12, 1.11))
            .setSigma(array(sigma)))
        .setStart(ParameterValues.newBuilder().putAllNamed(Map.of("a", 5.0, "tau", 1.0, "c", 0.0)))
        .setOpts(GavinOpts.newBuilder().addAllValues(opts))
        .build();
  }

  private void fitDecay(String requestId) {
    var options = JobOptions.newBuilder().setRequestId(requestId);
    var request = SubmitFitRequest.newBuilder().setSpec(decay(0.07)).setJobOptions(options).build();
    FitResult result = watch(stub.submitFit(request).getJob().getId());
    result.getWarningsList().forEach(warning -> System.out.println("warning: " + warning.getMessage()));
    if (!result.getOk()) {
      throw new IllegalStateException("the fit is not ok. " + result.getMessage());
    }
    for (Estimate p : result.getParamsList()) {
      System.out.println(p.getName() + " = " + p.getValue() + " +- " + p.getStandardError());
    }
    int n = result.getNamesCount();
    for (int row = 0; row < n; row++) {
      var values = result.getCovarianceList().subList(row * n, (row + 1) * n);
      System.out.println("covariance " + result.getNames(row) + " = " + values);
    }
  }

  /** Stands in for a detector: a peak that drifts by a pixel a frame. */
  private static ByteString readFrame(int frame) {
    var raw = ByteBuffer.allocate(PIXELS * Short.BYTES).order(ByteOrder.LITTLE_ENDIAN); // not Java's default
    for (int x = 0; x < PIXELS; x++) {
      int offset = x - 12 - frame;
      raw.putShort((short) (5 + 540 / (9 + offset * offset) + (7 * x + 13 * frame) % 11));
    }
    return ByteString.copyFrom(raw.array());
  }

  private Job submitFrames(String requestId) {
    var fit = FitSpec.newBuilder()
        .addData(DataSet.newBuilder()
            .setModel("b + h/(1 + ((x - x0)/w)**2)")
            .setX(array(IntStream.range(0, PIXELS).asDoubleStream().toArray())))
        .setStart(ParameterValues.newBuilder().putAllNamed(Map.of("b", 10.0, "h", 50.0, "x0", 15.0, "w", 4.0)))
        .setEstimator("poisson");
    var header = BatchHeader.newBuilder()
        .setSpec(BatchSpec.newBuilder().setFit(fit))
        .setJobOptions(JobOptions.newBuilder().setRequestId(requestId))
        .setFits(FRAMES);

    // Only the asynchronous stub can send a stream.
    var job = new CompletableFuture<Job>();
    var upload = FitServiceGrpc.newStub(stub.getChannel()).submitBatch(new StreamObserver<>() {
      @Override
      public void onNext(SubmitBatchResponse reply) {
        job.complete(reply.getJob());
      }

      @Override
      public void onError(Throwable error) {
        job.completeExceptionally(error);
      }

      @Override
      public void onCompleted() {}
    });
    upload.onNext(SubmitBatchRequest.newBuilder().setHeader(header).build());
    // For speed, put about a megabyte of frames in a message. onNext buffers without limit: in a large upload,
    // wait for ClientCallStreamObserver.isReady.
    for (int frame = 0; frame < FRAMES; frame++) {
      var y = Block.newBuilder().setRaw(readFrame(frame)).setType(NumberType.NUMBER_TYPE_UINT16);
      upload.onNext(SubmitBatchRequest.newBuilder().setRows(BatchRows.newBuilder().setFits(1).setY(y)).build());
    }
    upload.onCompleted();
    return job.join();
  }

  private void fitFrames(String requestId) {
    String id = submitFrames(requestId).getId();
    watch(id);
    stub.readBatchResults(ReadBatchResultsRequest.newBuilder().setId(id).build()).forEachRemaining(reply -> {
      BatchResults results = reply.getResults();
      for (int row = 0; row < results.getFits(); row++) {
        String frame = "frame " + (results.getFirstFit() + row);
        if (!results.getOk(row)) {
          System.out.println("warning: " + frame + " is not ok");
        }
        if (results.getWarningBits(row) != 0) {
          System.out.println("warning: " + frame + " has the warning bits " + results.getWarningBits(row));
        }
        for (int column = 0; column < results.getNamesCount(); column++) {
          int at = row * results.getNamesCount() + column;
          System.out.println(frame + " " + results.getNames(column) + " = " + results.getParams(at)
              + " +- " + results.getStandardErrors(at));
        }
      }
    });
  }

  /** A failed call's status, fitd's reason and the field at fault if there are any, and the message. */
  private static String describe(Throwable error) throws InvalidProtocolBufferException {
    var refusal = StatusProto.fromThrowable(error);
    if (refusal == null) {
      return error.getMessage();
    }
    var text = new StringBuilder(Status.fromThrowable(error).getCode().name());
    for (Any detail : refusal.getDetailsList()) {
      if (detail.is(ErrorInfo.class)) {
        text.append(" (" + detail.unpack(ErrorInfo.class).getReason() + ")");
      } else if (detail.is(BadRequest.class)) {
        detail.unpack(BadRequest.class).getFieldViolationsList().forEach(v -> text.append(" [" + v.getField() + "]"));
      }
    }
    Throwable cause = Status.fromThrowable(error).getCause(); // a failed connection's message is only "io exception"
    return text + ": " + refusal.getMessage() + (cause == null ? "" : ": " + cause.getMessage());
  }

  private void makeMistake() throws InvalidProtocolBufferException {
    try {
      stub.submitFit(SubmitFitRequest.newBuilder().setSpec(decay(-1)).build());
    } catch (StatusRuntimeException error) {
      if (error.getStatus().getCode() != Status.Code.INVALID_ARGUMENT) {
        throw error;
      }
      System.out.println("refused: " + describe(error));
    }
  }

  public static void main(String[] args) throws InvalidProtocolBufferException {
    String server = System.getenv().getOrDefault("FITD_SERVER", "localhost:50051");
    String scan = args.length > 0 ? args[0] : UUID.randomUUID().toString();
    // For TLS, leave out usePlaintext.
    var channel = ManagedChannelBuilder.forTarget(server).usePlaintext().build();
    try {
      var client = new Client(channel, System.getenv().getOrDefault("FITD_TOKEN", ""));
      client.fitDecay(scan + "-decay");
      client.fitFrames(scan + "-frames");
      client.makeMistake();
    } catch (StatusRuntimeException | CompletionException | IllegalStateException error) {
      System.err.println(describe(error));
      System.exit(1);
    } finally {
      channel.shutdownNow();
    }
  }
}
