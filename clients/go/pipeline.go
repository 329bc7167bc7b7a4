package main

import (
	"context"
	"io"

	"google.golang.org/protobuf/proto"

	pb "hypercache/gen/v1"
)

// Small enough that the node works on one batch while the next is on its way.
const (
	batchOperations = 128
	batchBytes      = 256 << 10
)

// pipeline numbers the operations, runs them on one stream, and returns their results in the same order.
func pipeline(ctx context.Context, cache pb.CacheServiceClient, operations []*pb.Operation) ([]*pb.OperationResult, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := cache.Pipeline(ctx)
	if err != nil {
		return nil, err
	}
	for i, operation := range operations {
		operation.Id = uint32(i)
	}
	// The node stops reading from a client that does not read, so sending must not hold receiving up.
	go send(stream, operations)

	results := make([]*pb.OperationResult, len(operations))
	for {
		reply, err := stream.Recv()
		if err == io.EOF {
			return results, nil
		}
		if err != nil {
			return nil, err
		}
		for _, result := range reply.Results {
			results[result.Id] = result
		}
	}
}

// send reports nothing: a failure ends the stream, and Recv returns the reason.
func send(stream pb.CacheService_PipelineClient, operations []*pb.Operation) {
	for len(operations) > 0 {
		count := 0
		for bytes := 0; count < len(operations) && count < batchOperations && bytes < batchBytes; count++ {
			bytes += proto.Size(operations[count])
		}
		if stream.Send(&pb.PipelineRequest{Operations: operations[:count]}) != nil {
			return
		}
		operations = operations[count:]
	}
	_ = stream.CloseSend()
}
