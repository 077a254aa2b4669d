// Sends fitd a fit, a batch and a mistake.
//
//	FITD_SERVER=localhost:50051 FITD_TOKEN=... make run [SCAN=name]
//
// The request ids are made from SCAN, so a second run with the same name finds the jobs of the first.
package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	api "fitd/v1"
)

// watch waits for a job to succeed. It returns a single fit's result, unless that is over 3 MiB and needs ReadResult.
func watch(ctx context.Context, client api.FitServiceClient, id string) (*api.FitResult, error) {
	stream, err := client.WatchJob(ctx, &api.WatchJobRequest{Id: id})
	if err != nil {
		return nil, err
	}
	var last *api.WatchJobResponse
	for {
		update, err := stream.Recv()
		if err == io.EOF {
			break
		} else if err != nil {
			return nil, err
		}
		last = update
		fmt.Printf("job %s: %v, %d of %d fits\n", id, last.Job.State, last.Job.FitsDone, last.Job.FitsTotal)
	}
	// The stream ends without an error even if the job has failed.
	if job := last.GetJob(); job.GetState() != api.JobState_JOB_STATE_SUCCEEDED {
		return nil, fmt.Errorf("%v %s", job.GetState(), job.GetError().GetMessage())
	}
	return last.Result, nil
}

func decay(sigma float64) *api.FitSpec {
	return &api.FitSpec{
		Data: []*api.DataSet{{
			Model: "a*exp(-x/tau) + c",
			X:     &api.Array{Values: []float64{0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12}},
			Y:     &api.Array{Values: []float64{10.93, 9.31, 7.62, 6.55, 5.41, 4.09, 2.96, 2.41, 1.83, 1.47, 1.12, 1.11}},
			Sigma: &api.Array{Values: []float64{sigma}},
		}},
		Start: &api.ParameterValues{Named: map[string]float64{"a": 5, "tau": 1, "c": 0}},
		Opts:  &api.GavinOpts{Values: []float64{0, 100, 1e-6, 1e-6, 1e-3, 0.1, 0.01, 11, 9, 1}},
	}
}

func fitDecay(ctx context.Context, client api.FitServiceClient, requestID string) error {
	options := &api.JobOptions{RequestId: requestID}
	reply, err := client.SubmitFit(ctx, &api.SubmitFitRequest{Spec: decay(0.07), JobOptions: options})
	if err != nil {
		return err
	}
	result, err := watch(ctx, client, reply.Job.Id)
	if err != nil {
		return err
	}
	for _, warning := range result.GetWarnings() {
		fmt.Println("warning:", warning.Message)
	}
	if !result.GetOk() {
		return fmt.Errorf("the fit is not ok. %s", result.GetMessage())
	}
	for _, p := range result.Params {
		fmt.Println(p.Name, "=", p.Value, "+-", p.StandardError)
	}
	n := len(result.Names)
	for row, name := range result.Names {
		fmt.Println("covariance", name, "=", result.Covariance[row*n:(row+1)*n])
	}
	return nil
}

const frames, pixels = 6, 32

// readFrame stands in for a detector: a peak that drifts by a pixel a frame, as little-endian uint16.
func readFrame(frame int) []byte {
	var raw []byte
	for x := 0; x < pixels; x++ {
		offset := x - 12 - frame
		raw = binary.LittleEndian.AppendUint16(raw, uint16(5+540/(9+offset*offset)+(7*x+13*frame)%11))
	}
	return raw
}

func submitFrames(ctx context.Context, client api.FitServiceClient, requestID string) (*api.SubmitBatchResponse, error) {
	x := make([]float64, pixels)
	for i := range x {
		x[i] = float64(i)
	}
	header := &api.BatchHeader{
		Spec: &api.BatchSpec{Fit: &api.FitSpec{
			Data:      []*api.DataSet{{Model: "b + h/(1 + ((x - x0)/w)**2)", X: &api.Array{Values: x}}},
			Start:     &api.ParameterValues{Named: map[string]float64{"b": 10, "h": 50, "x0": 15, "w": 4}},
			Estimator: "poisson",
		}},
		JobOptions: &api.JobOptions{RequestId: requestID},
		Fits:       proto.Int64(frames),
	}
	upload, err := client.SubmitBatch(ctx)
	if err != nil {
		return nil, err
	}
	err = upload.Send(&api.SubmitBatchRequest{Part: &api.SubmitBatchRequest_Header{Header: header}})
	// For speed, put about a megabyte of frames in a message.
	for frame := 0; err == nil && frame < frames; frame++ {
		rows := &api.BatchRows{Fits: 1, Y: &api.Block{Raw: readFrame(frame), Type: api.NumberType_NUMBER_TYPE_UINT16}}
		err = upload.Send(&api.SubmitBatchRequest{Part: &api.SubmitBatchRequest_Rows{Rows: rows}})
	}
	// EOF means that the service has ended the call; CloseAndRecv says why.
	if err != nil && err != io.EOF {
		return nil, err
	}
	return upload.CloseAndRecv()
}

func fitFrames(ctx context.Context, client api.FitServiceClient, requestID string) error {
	submitted, err := submitFrames(ctx, client, requestID)
	if err != nil {
		return err
	}
	if _, err := watch(ctx, client, submitted.Job.Id); err != nil {
		return err
	}
	stream, err := client.ReadBatchResults(ctx, &api.ReadBatchResultsRequest{Id: submitted.Job.Id})
	if err != nil {
		return err
	}
	for {
		reply, err := stream.Recv()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		results := reply.Results
		for row, ok := range results.Ok {
			frame := fmt.Sprint("frame ", results.FirstFit+int64(row))
			if !ok {
				fmt.Println("warning:", frame, "is not ok")
			}
			if bits := results.WarningBits[row]; bits != 0 {
				fmt.Println("warning:", frame, "has the warning bits", bits)
			}
			for column, name := range results.Names {
				at := row*len(results.Names) + column
				fmt.Println(frame, name, "=", results.Params[at], "+-", results.StandardErrors[at])
			}
		}
	}
}

// describe gives a failed call's status, fitd's reason and the field at fault if there are any, and the message.
func describe(err error) string {
	refusal, isCall := status.FromError(err)
	if !isCall {
		return err.Error()
	}
	text := refusal.Code().String()
	for _, detail := range refusal.Details() {
		switch detail := detail.(type) {
		case *errdetails.ErrorInfo:
			text += " (" + detail.Reason + ")"
		case *errdetails.BadRequest:
			for _, violation := range detail.FieldViolations {
				text += " [" + violation.Field + "]"
			}
		}
	}
	return text + ": " + refusal.Message()
}

func makeMistake(ctx context.Context, client api.FitServiceClient) error {
	_, err := client.SubmitFit(ctx, &api.SubmitFitRequest{Spec: decay(-1)})
	if status.Code(err) != codes.InvalidArgument {
		return err
	}
	fmt.Println("refused:", describe(err))
	return nil
}

func run(scan string) error {
	server := os.Getenv("FITD_SERVER")
	if server == "" {
		server = "localhost:50051"
	}
	// For TLS, use grpc.WithTransportCredentials.
	conn, err := grpc.Dial(server, grpc.WithInsecure())
	if err != nil {
		return err
	}
	defer conn.Close()
	client, ctx := api.NewFitServiceClient(conn), context.Background()
	if token := os.Getenv("FITD_TOKEN"); token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
	}
	if err := fitDecay(ctx, client, scan+"-decay"); err != nil {
		return err
	}
	if err := fitFrames(ctx, client, scan+"-frames"); err != nil {
		return err
	}
	return makeMistake(ctx, client)
}

func main() {
	scan := time.Now().Format(time.RFC3339Nano)
	if len(os.Args) > 1 {
		scan = os.Args[1]
	}
	if err := run(scan); err != nil {
		fmt.Fprintln(os.Stderr, describe(err))
		os.Exit(1)
	}
}
