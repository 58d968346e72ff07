// Package callhome takes the calls of devices (RFC 8071), and gives each to the source that expects it.
package callhome

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/yangbridge/yangbridge/internal/ratelog"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
)

const (
	// spareHandshakes is how many more handshakes may be under way than a listener has devices.
	spareHandshakes = 128
	// joinTime is how long after a Hold calls wait for its device's line.
	joinTime    = 5 * time.Second
	acceptPause = 100 * time.Millisecond
)

var errCrowded = errors.New("too many callers are in their handshakes, and this one has made way")

// Switchboard keeps a listener open for as long as anything holds it. It is safe for concurrent use.
type Switchboard struct {
	log *slog.Logger

	mu        sync.Mutex
	listeners map[string]*listener
}

// New returns a switchboard with no listener.
func New(log *slog.Logger) *Switchboard {
	return &Switchboard{log: log, listeners: map[string]*listener{}}
}

// Hold listens on an address until release is called, which may happen more than once. Its error is the
// bare cause. Calls wait for a moment until the device has joined, so that an early one is not refused.
func (s *Switchboard) Hold(ctx context.Context, address, device string) (bound net.Addr, release func(), err error) {
	l, letGo, err := s.hold(ctx, address)
	if err != nil {
		return nil, nil, err
	}
	due, joined := context.WithTimeout(l.ctx, joinTime)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.joining = append(slices.DeleteFunc(l.joining, joining.isOver), joining{device, due, joined})
	return l.socket.Addr(), func() {
		joined()
		letGo()
	}, nil
}

// joining is a device that is about to get its line.
type joining struct {
	device string
	ctx    context.Context
	end    context.CancelFunc
}

func (j joining) isOver() bool { return j.ctx.Err() != nil }

// awaitLines returns the lines, once those that are about to come are among them.
func (l *listener) awaitLines(ctx context.Context) []*Line {
	for {
		l.mu.Lock()
		l.joining = slices.DeleteFunc(l.joining, joining.isOver)
		if len(l.joining) == 0 || ctx.Err() != nil {
			defer l.mu.Unlock()
			return l.lines
		}
		next := l.joining[0]
		l.mu.Unlock()
		select {
		case <-next.ctx.Done():
		case <-ctx.Done():
		}
	}
}

func (s *Switchboard) hold(ctx context.Context, address string) (*listener, func(), error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.listeners[address]
	if l == nil {
		socket, err := ingest.ListenTCP(ctx, address)
		if err != nil {
			return nil, nil, err
		}
		log := s.log.With("listen", socket.Addr().String())
		l = &listener{socket: socket, log: ratelog.New(log), noise: ratelog.New(log)}
		l.ctx, l.stop = context.WithCancel(context.Background())
		l.running.Go(l.accept)
		s.listeners[address] = l
	}
	l.holders++
	return l, sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if l.holders--; l.holders == 0 {
			delete(s.listeners, address)
			l.stop()
			_ = l.socket.Close()
			l.running.Wait()
		}
	}), nil
}

// listener takes the calls at one address.
type listener struct {
	socket net.Listener
	// log is for callers that have shown a key or certificate, and noise for the others, which so cannot
	// crowd out a fingerprint.
	log, noise *slog.Logger
	ctx        context.Context
	stop       context.CancelFunc
	running    sync.WaitGroup
	holders    int // guarded by Switchboard.mu

	mu sync.Mutex
	// lines is replaced, never changed.
	lines   []*Line
	joining []joining
	// pending are in their handshakes, the oldest first.
	pending []*caller
	// strangers has the types of the unknown host keys from each address, the latest last.
	strangers map[netip.Addr][]string
}

// caller is a connection whose device is not yet known.
type caller struct {
	net.Conn
	from   netip.Addr
	ctx    context.Context
	cancel context.CancelCauseFunc
}

func (l *listener) accept() {
	for l.ctx.Err() == nil {
		conn, err := l.socket.Accept()
		if err != nil {
			if l.ctx.Err() == nil {
				l.noise.Warn("cannot accept a call", "cause", err.Error())
				time.Sleep(acceptPause)
			}
			continue
		}
		c := &caller{Conn: conn}
		if remote, ok := conn.RemoteAddr().(*net.TCPAddr); ok {
			c.from = remote.AddrPort().Addr().Unmap()
		}
		c.ctx, c.cancel = context.WithCancelCause(l.ctx)
		l.admit(c)
		l.running.Go(func() {
			defer l.dismiss(c)
			l.answer(c, l.awaitLines(c.ctx))
		})
	}
}

// admit makes room for a caller. Room is made by the oldest caller of the network
// that has the most, so that silent callers never keep a device waiting.
func (l *listener) admit(c *caller) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.pending) >= len(l.lines)+spareHandshakes {
		counts, most := map[netip.Prefix]int{}, 0
		for _, p := range l.pending {
			counts[p.network()]++
			most = max(most, counts[p.network()])
		}
		i := slices.IndexFunc(l.pending, func(p *caller) bool { return counts[p.network()] == most })
		l.pending[i].cancel(errCrowded)
		l.pending = slices.Delete(l.pending, i, i+1)
	}
	l.pending = append(l.pending, c)
}

func (l *listener) dismiss(c *caller) {
	c.cancel(nil)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pending = slices.DeleteFunc(l.pending, func(p *caller) bool { return p == c })
}

// network is an IPv4 address or an IPv6 /64, since one machine can take any address in that.
func (c *caller) network() netip.Prefix {
	return netip.PrefixFrom(c.from, min(c.from.BitLen(), 64)).Masked()
}
