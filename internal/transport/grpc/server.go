// Package grpc serves the services of yangbridge.v1 and gNMI on one gRPC server.
package grpc

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	_ "google.golang.org/grpc/encoding/gzip" // for clients that ask for it
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/mirror"
	"github.com/yangbridge/yangbridge/gnmi"
	"github.com/yangbridge/yangbridge/internal/auth"
	"github.com/yangbridge/yangbridge/internal/ratelog"
	"github.com/yangbridge/yangbridge/internal/wire"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

const (
	handshakeTimeout = 10 * time.Second
	// minPingInterval lets clients ping every 5 s, with room for a ping that was held up on its way.
	minPingInterval = 2 * time.Second
	// A client that has been silent for pingAfter is pinged, and dropped if it then stays silent for
	// pingTimeout.
	pingAfter   = time.Minute
	pingTimeout = time.Minute
	// requestRoom is what a request may hold beside one event of the largest size.
	requestRoom = 1 << 20
	// writeBufferSize lets one system call take all that a stream can queue. A connection holds the
	// buffer only while it writes.
	writeBufferSize   = 128 << 10
	maxHeaderSize     = 64 << 10
	maxCallsOnOneConn = 50_000
)

// Config says how to make a [Server]. Only Engine is required.
type Config struct {
	Engine *gateway.Engine
	Logger *slog.Logger
	// TLS is nil for plaintext.
	TLS *tls.Config
	// Logins, if nil, lets everybody in as the user "".
	Logins     *auth.Authenticator
	StrictGNMI bool
	Metrics    prometheus.Registerer
	// Mirror, if set, makes YANG-Push state for gNMI.
	Mirror *mirror.Mirror
}

// Server is a gRPC server with the gateway's services, reflection and health.
type Server struct {
	grpc     *grpc.Server
	health   *health.Server
	stopping func()
	cut      context.CancelFunc
}

// NewServer returns a server. The largest request that it takes follows from the engine's limit on
// an event at this moment.
func NewServer(config Config) *Server {
	log := cmp.Or(config.Logger, slog.Default())
	peerLog := ratelog.New(log)
	transport := insecure.NewCredentials()
	if config.TLS != nil {
		transport = credentials.NewTLS(config.TLS)
	}
	stopping := make(chan struct{})
	cut, cancel := context.WithCancel(context.Background())
	s := &Server{health: health.NewServer(), stopping: sync.OnceFunc(func() { close(stopping) }), cut: cancel}
	s.grpc = grpc.NewServer(append(middleware(&config, peerLog),
		grpc.Creds(linking{transport, peerLog, cut}),
		grpc.ForceServerCodecV2(wire.Codec()),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: minPingInterval, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.MaxRecvMsgSize(cmp.Or(config.Engine.Limits().Event.MaxSize, encoders.DefaultMaxSize)+requestRoom),
		grpc.MaxHeaderListSize(maxHeaderSize),
		grpc.MaxConcurrentStreams(maxCallsOnOneConn),
		grpc.WaitForHandlers(true),
	)...)
	pb.RegisterSubscribedNotificationsServer(s.grpc, &service{engine: config.Engine, strictGNMI: config.StrictGNMI, stopping: stopping})
	pb.RegisterPublisherServer(s.grpc, &publisher{engine: config.Engine, log: peerLog, stopping: stopping})
	gnmipb.RegisterGNMIServer(s.grpc, gnmi.NewServer(config.Engine, gnmi.Options{Strict: config.StrictGNMI, Logger: log, Mirror: config.Mirror}))
	for name := range s.grpc.GetServiceInfo() {
		s.health.SetServingStatus(name, grpc_health_v1.HealthCheckResponse_SERVING)
	}
	grpc_health_v1.RegisterHealthServer(s.grpc, s.health)
	reflection.Register(s.grpc)
	return s
}

// Serve accepts connections until Stop, and then returns nil.
func (s *Server) Serve(l net.Listener) error {
	if err := s.grpc.Serve(l); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

// Stop answers the events that have been received, and waits for the calls to end. When ctx ends,
// it cuts those that are left. Subscriptions end by themselves only after [gateway.Engine.Drain].
func (s *Server) Stop(ctx context.Context) {
	s.health.Shutdown()
	s.stopping()
	defer context.AfterFunc(ctx, func() {
		s.cut()
		s.grpc.Stop()
	})()
	s.grpc.GracefulStop()
}
