// Package server serves the gateway over RESTCONF (RFC 8040), with the subscriptions of RFC 8650.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/auth"
)

// Config says how to make a [Server]. Only Engine is required.
type Config struct {
	Engine *gateway.Engine
	Logger *slog.Logger
	// TLS is nil for plaintext. It must offer h2 and http/1.1.
	TLS *tls.Config
	// Logins, if nil, lets everybody in as the user "".
	Logins *auth.Authenticator
}

// Server is a RESTCONF server. It is safe for concurrent use.
type Server struct {
	config Config
	http   *http.Server
}

// NewServer returns a server.
func NewServer(config Config) *Server {
	return &Server{config: config, http: &http.Server{Handler: http.NotFoundHandler()}}
}

// Serve accepts connections until Stop, and then returns nil. It closes l.
func (s *Server) Serve(l net.Listener) error {
	if s.config.TLS != nil {
		l = tls.NewListener(l, s.config.TLS)
	}
	if err := s.http.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Stop waits for the requests in progress. When ctx ends, it cuts those that are left. Event
// streams end by themselves only after [gateway.Engine.Drain].
func (s *Server) Stop(ctx context.Context) {
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
}
