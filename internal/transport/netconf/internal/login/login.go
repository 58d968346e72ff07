// Package login is the client's side of an SSH or TLS handshake: it proves who the user is, and checks
// who the host is.
package login

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
)

// Version is the client's SSH identification string.
const Version = "SSH-2.0-yangbridge"

// ErrRefused matches the error of a login that the host has turned down.
var ErrRefused = errors.New("the device refuses the login")

// Config is the credentials and the trusted host keys, as in netconf.SourceConfig.
type Config struct {
	Username, Password     string
	KeyFile, KeyPassphrase string
	Agent                  bool
	KnownHosts, HostKey    string
}

// Mistake is what is wrong with one field of a Config.
type Mistake struct {
	// Field is in kebab case.
	Field string
	Err   error
}

func (m *Mistake) Error() string { return m.Field + ": " + m.Err.Error() }

func mistake(field, format string, args ...any) *Mistake {
	return &Mistake{field, fmt.Errorf(format, args...)}
}

// Check reads the files that c names, and returns what is wrong.
func (c Config) Check() []*Mistake {
	_, keys := c.credentials()
	_, hosts := c.trust()
	return slices.DeleteFunc([]*Mistake{keys, hosts}, func(m *Mistake) bool { return m == nil })
}

// Connect logs in over a connection that dial opens. The host's key is looked up under address. It
// dials again if a pinned fingerprint may be that of another of the host's keys. ctx bounds only
// the login. The connection refuses whatever the host asks of it.
func (c Config) Connect(ctx context.Context, address string, dial func(context.Context) (net.Conn, error)) (ssh.Conn, error) {
	credentials, m := c.credentials()
	if m != nil {
		return nil, m
	}
	trust, m := c.trust()
	if m != nil {
		return nil, m
	}
	methods, release, err := credentials.methods(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	var auth []ssh.AuthMethod
	for _, m := range methods {
		auth = append(auth, m.auth)
	}

	algorithms, check := trust.forHost(address)
	var firstRefusal error
	for {
		var shown ssh.PublicKey
		var refusal error
		config := &ssh.ClientConfig{
			User: c.Username, Auth: auth, HostKeyAlgorithms: algorithms, ClientVersion: Version,
			HostKeyCallback: func(_ string, remote net.Addr, key ssh.PublicKey) error {
				shown, refusal = key, check(remote, key)
				return refusal
			},
		}
		conn, err := handshake(ctx, address, dial, config)
		if err == nil {
			return conn, nil
		}
		if _, wrongKey := errors.AsType[*hostKeyError](err); !wrongKey {
			if isRefusal(err) {
				return nil, credentials.refused(c.Username)
			} else if firstRefusal != nil {
				return nil, firstRefusal
			}
			return nil, err
		}
		if firstRefusal == nil {
			firstRefusal = refusal
		}
		algorithms = slices.DeleteFunc(algorithms, func(a string) bool { return slices.Contains(AlgorithmsOf(shown.Type()), a) })
		if trust.fingerprint == "" || trust.key != nil || len(algorithms) == 0 {
			return nil, firstRefusal
		}
	}
}

// isRefusal goes by the words of the error, since package ssh has no type for it.
func isRefusal(err error) bool {
	text := strings.ToLower(err.Error())
	return strings.Contains(text, "unable to authenticate") || strings.Contains(text, "too many authentication") ||
		errors.Is(err, errPrompt)
}

func handshake(ctx context.Context, address string, dial func(context.Context) (net.Conn, error), config *ssh.ClientConfig) (ssh.Conn, error) {
	transport, err := dial(ctx)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = transport.Close() })
	conn, channels, requests, err := ssh.NewClientConn(transport, address, config)
	if !stop() {
		return nil, fmt.Errorf("SSH handshake: %w", context.Cause(ctx))
	}
	if err != nil {
		return nil, err // NewClientConn has closed the transport
	}
	go ssh.DiscardRequests(requests)
	go func() {
		for offer := range channels {
			_ = offer.Reject(ssh.Prohibited, "this client takes no channels")
		}
	}()
	return conn, nil
}
