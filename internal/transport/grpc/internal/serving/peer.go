package serving

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/metadata"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/auth"
	"github.com/yangbridge/yangbridge/internal/transport/dscp"
)

// linking gives each connection a [gateway.Link]. It travels in the connection's AuthInfo, since
// gRPC shares its read buffers only among connections that are not wrapped.
type linking struct {
	credentials.TransportCredentials
	log *slog.Logger
	cut context.Context // ends when the server cuts its connections
}

type linkedInfo struct {
	credentials.AuthInfo
	link *gateway.Link
	raw  net.Conn
}

func (l linking) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	// grpc-go does not cut a connection that is still in its handshakes, and waits for it.
	forget := context.AfterFunc(l.cut, func() { _ = raw.Close() })
	time.AfterFunc(handshakeTimeout, func() { forget() })
	conn, info, err := l.TransportCredentials.ServerHandshake(raw)
	if err != nil {
		if !errors.Is(err, io.EOF) { // collectors do not show why they cannot connect
			l.log.Info("a TLS handshake failed", "peer", raw.RemoteAddr().String(), "error", err.Error())
		}
		return nil, nil, err
	}
	link := gateway.NewLink(func(value uint8) error { return dscp.Mark(raw, value) })
	return conn, linkedInfo{info, link, raw}, nil
}

func (l linking) Clone() credentials.TransportCredentials {
	return linking{l.TransportCredentials.Clone(), l.log, l.cut}
}

// Conn returns the TCP connection of a call, or nil. Nobody may read or write it.
func Conn(call context.Context) net.Conn {
	p, ok := peer.FromContext(call)
	if !ok {
		return nil
	}
	info, _ := p.AuthInfo.(linkedInfo)
	return info.raw
}

// Identify logs the caller in, and puts its [gateway.Peer] in the context.
func Identify(ctx context.Context, logins *auth.Authenticator) (context.Context, error) {
	var caller gateway.Peer
	md := metadata.ExtractIncoming(ctx)
	given := auth.Credentials{Username: md.Get("username"), Password: auth.Secret(md.Get("password"))}
	if p, ok := peer.FromContext(ctx); ok {
		caller.Address, given.Address = p.Addr.String(), p.Addr.String()
		info, _ := p.AuthInfo.(linkedInfo)
		caller.Link = info.link
		if tls, ok := info.AuthInfo.(credentials.TLSInfo); ok && len(tls.State.VerifiedChains) > 0 {
			given.Certificate = tls.State.VerifiedChains[0][0]
		}
	}
	if logins != nil {
		var err error
		switch caller.User, err = logins.Login(ctx, given); {
		case errors.Is(err, auth.ErrBusy):
			return nil, status.Error(codes.ResourceExhausted, err.Error())
		case err != nil && ctx.Err() != nil:
			return nil, status.FromContextError(ctx.Err()).Err()
		case err != nil:
			return nil, status.Error(codes.Unauthenticated, err.Error())
		}
		logging.AddFields(ctx, logging.Fields{"user", caller.User})
	}
	return gateway.WithPeer(ctx, caller), nil
}
