package netconf

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/yangbridge/yangbridge/internal/transport/netconf/internal/client"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/internal/login"
)

// connector opens the sessions of one Run of a source.
type connector struct{ config *SourceConfig }

func (s *Source) newConnector() *connector { return &connector{config: &s.config} }

// close is called once every session has been closed.
func (*connector) close() {}

// connect opens a session that lasts until ctx ends. A source can hold several, and calls connect
// concurrently. An error that matches login.ErrRefused gets the longest pause.
func (c *connector) connect(ctx context.Context) (*client.Session, error) {
	return client.Open(ctx, c.config.timeouts(), c.dialSSH)
}

func (c *connector) dialSSH(ctx context.Context) (client.Link, error) {
	conn, err := c.config.login().Connect(ctx, c.config.Address, func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", c.config.Address)
	})
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	channel, err := openSubsystem(conn)
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return sshLink{channel, conn}, nil
}

// sshLink is the subsystem netconf (RFC 6242) on a connection of its own.
type sshLink struct {
	io.ReadWriter
	conn ssh.Conn
}

func (l sshLink) Close() error { return l.conn.Close() }

func (l sshLink) Probe() error {
	_, _, err := l.conn.SendRequest("keepalive@openssh.com", true, nil) // a refusal is an answer too
	return err
}

func openSubsystem(conn ssh.Conn) (ssh.Channel, error) {
	channel, requests, err := conn.OpenChannel("session", nil)
	if err != nil {
		return nil, fmt.Errorf("opening an SSH session: %w", err)
	}
	go ssh.DiscardRequests(requests)
	// Unread, the error output would use up the channel's window.
	go func() { _, _ = io.Copy(io.Discard, channel.Stderr()) }()
	ok, err := channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"netconf"}))
	if err != nil {
		return nil, fmt.Errorf("starting the SSH subsystem netconf: %w", client.ExplainEOF(err))
	} else if !ok {
		return nil, errors.New("the device has no SSH subsystem netconf on this port; turn NETCONF on, or correct the port (usually 830)")
	}
	return channel, nil
}

// checkEndpoint notes the mistakes in where the device is and who logs in.
func (c SourceConfig) checkEndpoint(note func(field string, err error)) {
	_, err := hostPort(c.Address)
	note("address", err)
	if c.Username == "" {
		note("username", errors.New("it is missing; name the account on the device"))
	}
}

// checkCredentials reads the files that c names.
func (c SourceConfig) checkCredentials() (mistakes []*FieldError) {
	for _, m := range c.login().Check() {
		mistakes = append(mistakes, &FieldError{Field: m.Field, Err: m.Err})
	}
	return mistakes
}

// endpoint returns the Address with its defaults, as the status and the log show it.
func (c SourceConfig) endpoint() string {
	if address, err := hostPort(c.Address); err == nil {
		return address
	}
	return c.Address
}

func (c SourceConfig) login() login.Config {
	return login.Config{
		Username: c.Username, Password: c.Password, KeyFile: c.KeyFile, KeyPassphrase: c.KeyPassphrase,
		Agent: c.Agent, KnownHosts: c.KnownHosts, HostKey: c.HostKey,
	}
}

// hostPort returns an address with its port.
func hostPort(address string) (string, error) {
	const example = "write host or host:port, such as r1.example:830 or [2001:db8::1]:830"
	if address == "" {
		return "", errors.New("it is missing; " + example)
	}
	if ip, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(address, "["), "]")); err == nil {
		return net.JoinHostPort(ip.String(), DefaultPort), nil
	}
	if strings.Contains(address, "@") { // not quoted, since a password may stand before the @
		return "", errors.New("it holds an @; give the account as username, and " + example)
	}
	host, port, err := address, DefaultPort, error(nil)
	if strings.Contains(address, ":") {
		host, port, err = net.SplitHostPort(address)
	}
	if err != nil || host == "" || strings.ContainsAny(address, "/ \t\r\n") {
		return "", fmt.Errorf("%q is no address; %s", address, example)
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil || n == 0 {
		return "", fmt.Errorf("the port %q is not a number from 1 to 65535", port)
	}
	return net.JoinHostPort(host, strconv.FormatUint(n, 10)), nil
}
