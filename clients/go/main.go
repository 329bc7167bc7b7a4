// Command hypercache shows HyperCache from Go, on the generated stubs: unary calls, errors and Pipeline.
//
// Usage: hypercache [host:port]
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	pb "hypercache/gen/v1"
)

const (
	timeout = 30 * time.Second
	ttlMs   = 60_000
	// gRPC's default of 4 MiB is less than a value may be.
	maxReplyBytes = 36 << 20
)

func main() {
	address := "127.0.0.1:50051"
	if len(os.Args) > 1 {
		address = os.Args[1]
	}
	if err := run(address); err != nil {
		log.Fatal(err)
	}
}

func run(address string) error {
	// These two also build with Debian 12's gRPC 1.33. Newer ones prefer NewClient and insecure.NewCredentials.
	conn, err := grpc.Dial(address, grpc.WithInsecure(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxReplyBytes)))
	if err != nil {
		return err
	}
	defer conn.Close()
	cache := pb.NewCacheServiceClient(conn)

	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if token := os.Getenv("HYPERCACHE_TOKEN"); token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
	}
	if err := showUnaryCalls(ctx, cache); err != nil {
		return err
	}
	return showPipeline(ctx, cache)
}

func showUnaryCalls(ctx context.Context, cache pb.CacheServiceClient) error {
	const key = "go:greeting"
	if _, err := cache.Set(ctx, &pb.SetRequest{Key: key, Value: []byte("hello"), TtlMs: ttlMs}); err != nil {
		return fmt.Errorf("set: %w", err)
	}
	reply, err := cache.Get(ctx, &pb.GetRequest{Key: key})
	if err != nil {
		return fmt.Errorf("get: %w", err)
	}
	fmt.Printf("get: found %t, %q\n", reply.Found, reply.GetItem().GetValue())

	// This fails, since the value is not a number. The trailers say why, and whether anything changed.
	var trailers metadata.MD
	_, err = cache.Increment(ctx, &pb.IncrementRequest{Key: key, Delta: 1}, grpc.Trailer(&trailers))
	fmt.Println("increment:", status.Code(err), trailers.Get("hypercache-code"), trailers.Get("hypercache-outcome"))
	return nil
}

func showPipeline(ctx context.Context, cache pb.CacheServiceClient) error {
	var operations []*pb.Operation
	get := func(key string) {
		operations = append(operations, &pb.Operation{Request: &pb.Operation_Get{Get: &pb.GetRequest{Key: key}}})
	}
	for n := 0; n < 1000; n++ {
		key := fmt.Sprintf("go:%d", n)
		set := &pb.SetRequest{Key: key, Value: []byte(key), TtlMs: ttlMs}
		operations = append(operations, &pb.Operation{Request: &pb.Operation_Set{Set: set}})
		// Operations on one key take effect in the order sent, so this need not wait for the set.
		get(key)
	}
	get("")

	results, err := pipeline(ctx, cache, operations)
	if err != nil {
		return fmt.Errorf("pipeline: %w", err)
	}
	hits, failures := 0, map[string]int{}
	for i, result := range results {
		// Look at the error first: a get that failed also reads as not found.
		if failure := result.GetError(); failure != nil {
			failures[failure.Code]++
		} else if reply := result.GetGet(); reply.GetFound() && string(reply.Item.Value) == operations[i].GetGet().Key {
			hits++
		}
	}
	fmt.Printf("pipeline: %d hits, errors %v\n", hits, failures)
	return nil
}
