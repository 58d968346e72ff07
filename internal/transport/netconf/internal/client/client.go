// Package client is the client's side of a NETCONF session over SSH (RFC 6242).
package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/yangbridge/yangbridge/internal/transport/netconf/framing"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/internal/login"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/message"
)

const (
	// maxReply bounds a hello or a reply, in bytes.
	maxReply = 32 << 20
	// silentIntervals is how many keepalive intervals may pass with nothing from the device.
	silentIntervals = 3
	// helloGrace is how long the client's hello waits for the device's. See [Session.nudge].
	helloGrace = 500 * time.Millisecond
)

// Config says how to open a session. Every duration must be positive.
type Config struct {
	Address string
	Login   login.Config
	// These are as in netconf.SourceConfig.
	ConnectTimeout, RPCTimeout, Keepalive time.Duration
}

// Session is an open session. One goroutine at a time may use it, but any may call Abort.
type Session struct {
	// Hello is the device's, and Greeted when it arrived.
	Hello   message.Hello
	Greeted time.Time
	// BeforeRead, if set, is called whenever Next has used up what has arrived. An error ends the session.
	BeforeRead func() error

	config  Config
	ctx     context.Context // ends with the session, and holds the cause
	abort   context.CancelCauseFunc
	running sync.WaitGroup
	conn    ssh.Conn
	channel ssh.Channel
	reader  *framing.Reader
	lastID  int
	// early is a notification that came in the place of a reply.
	early *framing.Message
}

// heardConn notes that bytes have arrived.
type heardConn struct {
	net.Conn
	heard atomic.Bool
}

func (c *heardConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if n > 0 {
		c.heard.Store(true)
	}
	return n, err
}

// Dial opens a session, which lasts until ctx ends. The caller closes it.
func Dial(ctx context.Context, config Config) (*Session, error) {
	s := &Session{config: config}
	s.ctx, s.abort = context.WithCancelCause(ctx)
	defer s.limit(config.ConnectTimeout, "no NETCONF session within %v (connect-timeout)")()

	var transport *heardConn
	var err error
	s.conn, err = config.Login.Connect(s.ctx, config.Address, func(ctx context.Context) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", config.Address)
		transport = &heardConn{Conn: conn}
		return transport, err
	})
	if err != nil {
		return nil, s.fail(err)
	}
	s.running.Go(func() { s.watch(transport) })
	if err = s.openChannel(); err == nil {
		err = s.greet()
	}
	if err != nil {
		err = s.fail(err)
		s.Close()
		return nil, err
	}
	return s, nil
}

// Abort ends the session. Its methods then return the cause, unless it had ended before.
func (s *Session) Abort(cause error) { s.abort(cause) }

// Err returns why the session has ended, or nil if it is open.
func (s *Session) Err() error { return context.Cause(s.ctx) }

// Close drops the connection, which ends any subscription (RFC 5277 section 2.3).
func (s *Session) Close() {
	s.abort(net.ErrClosed)
	s.running.Wait()
}

// fail ends the session, and returns the first cause of that.
func (s *Session) fail(err error) error {
	s.abort(err)
	return s.Err()
}

// limit ends the session after a time, unless the function that it returns is called before.
func (s *Session) limit(d time.Duration, format string) (stop func() bool) {
	return time.AfterFunc(d, func() { s.abort(fmt.Errorf(format, d)) }).Stop
}

// watch probes the device while it is silent, and closes the connection when the session ends.
func (s *Session) watch(transport *heardConn) {
	ticker := time.NewTicker(s.config.Keepalive)
	defer ticker.Stop()
	var probing atomic.Bool
	for silent := 0; ; {
		select {
		case <-s.ctx.Done():
			_ = transport.Close()
			return
		case <-ticker.C:
		}
		if transport.heard.Swap(false) {
			silent = 0
		} else if silent++; silent >= silentIntervals {
			s.abort(fmt.Errorf("the device has answered no keepalive for %v", silentIntervals*s.config.Keepalive))
		}
		if probing.CompareAndSwap(false, true) {
			s.running.Go(func() {
				_, _, _ = s.conn.SendRequest("keepalive@openssh.com", true, nil) // a refusal is an answer too
				probing.Store(false)
			})
		}
	}
}

func (s *Session) openChannel() error {
	channel, requests, err := s.conn.OpenChannel("session", nil)
	if err != nil {
		return fmt.Errorf("opening an SSH session: %w", err)
	}
	s.channel = channel
	s.running.Go(func() { ssh.DiscardRequests(requests) })
	// Unread, the error output would use up the channel's window.
	s.running.Go(func() { _, _ = io.Copy(io.Discard, channel.Stderr()) })
	ok, err := channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"netconf"}))
	if err != nil {
		return fmt.Errorf("starting the SSH subsystem netconf: %w", explainEOF(err))
	} else if !ok {
		return errors.New("the device has no SSH subsystem netconf on this port; turn NETCONF on, or correct the port (usually 830)")
	}
	s.reader = framing.NewReader(readerFunc(s.read), maxReply)
	s.reader.Lenient = true // a new session would only replay the same bad message
	return nil
}

func (s *Session) greet() error {
	ours := message.Hello{Capabilities: []string{message.Base10, message.Base11}}
	send := sync.OnceValue(func() error { return s.write(framing.EndOfMessage, ours.String()) })
	defer time.AfterFunc(helloGrace, func() { _ = send() }).Stop()
	m, err := s.reader.Next()
	if err != nil {
		return fmt.Errorf("waiting for the hello: %w", explainEOF(err))
	}
	s.Greeted = time.Now()
	if s.Hello, err = message.ParseHello(m.Data); err != nil {
		return err
	}
	if s.reader.Mode, err = message.Negotiate(ours, s.Hello); err != nil {
		return err
	}
	return send()
}

// Next returns the next message, of which it keeps at most limit bytes.
func (s *Session) Next(limit int) (framing.Message, error) {
	if m := s.early; m != nil {
		s.early = nil
		return framing.Message{Data: m.Data[:min(limit, len(m.Data))], Size: m.Size}, nil
	}
	s.reader.Limit = limit
	m, err := s.reader.Next()
	if err != nil {
		return m, s.fail(explainEOF(err))
	}
	return m, nil
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(b []byte) (int, error) { return f(b) }

func (s *Session) read(b []byte) (int, error) {
	if s.BeforeRead != nil {
		if err := s.BeforeRead(); err != nil {
			return 0, err
		}
	}
	return s.channel.Read(b)
}

func (s *Session) write(mode framing.Mode, text string) error {
	_, err := s.channel.Write(mode.Append(nil, []byte(text)))
	return explainEOF(err)
}

func explainEOF(err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("the connection was closed")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the connection was closed in the middle of a message")
	}
	return err
}
