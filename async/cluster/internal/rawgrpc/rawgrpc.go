// Package rawgrpc is the gRPC service between peers: one stream of byte strings each way. The cluster
// puts its own frames in them, so there is no protobuf schema.
package rawgrpc

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"
)

// Window is the flow-control window. Fixing it turns off gRPC's bandwidth probes, which would add a
// ping to nearly every small message.
const Window = 2 << 20

const service, method = "lockstep.Peer", "Link"

// Stream is either end of the stream. Its messages are of type *[]byte.
type Stream interface {
	SendMsg(m any) error
	RecvMsg(m any) error
}

// Codec passes bytes through.
type Codec struct{}

// Marshal takes a *[]byte.
func (Codec) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(*v.(*[]byte))}, nil
}

// Unmarshal fills a *[]byte.
func (Codec) Unmarshal(data mem.BufferSlice, v any) error {
	*v.(*[]byte) = data.Materialize()
	return nil
}

// Name is the content subtype.
func (Codec) Name() string { return "lockstep" }

// Register has server give each stream to handle.
func Register(server *grpc.Server, handle func(grpc.ServerStream)) {
	server.RegisterService(&grpc.ServiceDesc{ServiceName: service, HandlerType: (*any)(nil), Streams: []grpc.StreamDesc{{
		StreamName: method, ServerStreams: true, ClientStreams: true,
		Handler: func(_ any, stream grpc.ServerStream) error {
			handle(stream)
			return nil
		},
	}}}, nil)
}

// Open starts a stream, which ends with ctx.
func Open(ctx context.Context, conn *grpc.ClientConn, options ...grpc.CallOption) (grpc.ClientStream, error) {
	return conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, "/"+service+"/"+method, options...)
}
