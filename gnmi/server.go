// Package gnmi serves a gateway's events and its own state over gNMI.
package gnmi

import (
	"log/slog"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Options adjust a [Server].
type Options struct {
	// Strict turns off the departures from the gNMI specification.
	Strict bool
	// Logger defaults to slog.Default().
	Logger *slog.Logger
}

// Server is the gNMI service. It works on any grpc.Server.
type Server struct {
	gnmipb.UnimplementedGNMIServer
	engine  *gateway.Engine
	options Options
}

// NewServer returns the gNMI service of an engine.
func NewServer(engine *gateway.Engine, options Options) *Server {
	return &Server{engine: engine, options: options}
}

// AppendNotification appends a whole event as one serialized gnmi.Notification.
func AppendNotification(dst []byte, r *snmodel.Record, strict bool) []byte {
	return dst
}
