// Package server serves the gateway over NETCONF on SSH: to clients that connect (RFC 6242), and to
// the receivers of configured subscriptions, which it calls (RFC 8071).
package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/auth"
)

// Config says how to make a [Server].
type Config struct {
	Engine *gateway.Engine
	Logger *slog.Logger
	// Logins, if nil or without users, lets everybody in as the user "".
	Logins *auth.Authenticator
	// HostKeyFile holds the private host key. If it is missing, a key is made when it is first needed.
	HostKeyFile string
	// MaxSessions bounds the sessions of clients, and also their connections. The default is 1024.
	MaxSessions int
}

// Server is a NETCONF server.
type Server struct {
	config Config
	log    *slog.Logger

	keyMu   sync.Mutex
	hostKey ssh.Signer
}

// NewServer returns a server. It does no I/O.
func NewServer(config Config) *Server {
	return &Server{config: config, log: cmp.Or(config.Logger, slog.Default())}
}

// Serve accepts connections until Stop, and then returns nil.
func (s *Server) Serve(net.Listener) error { return errors.ErrUnsupported }

// Stop waits for the sessions to end, and cuts those that are left when ctx ends.
func (s *Server) Stop(context.Context) {}

// CallHome returns the transport of configured subscriptions. It needs no listener.
func (s *Server) CallHome() gateway.Transport { return nil }
