// Package auth finds out who a client is, by password or certificate, and keeps a listener's TLS
// files current. Package gateway/access then decides what that user may do.
package auth

import (
	"context"
	"crypto/x509"
	"errors"
	"log/slog"
)

// The errors of Login. They are fit to show to the client.
var (
	ErrNoCredentials = errors.New("a login is needed: give a username and password, or a client certificate")
	ErrRefused       = errors.New("the username, password or client certificate is wrong")
	ErrBusy          = errors.New("too many logins from this address are waiting; try again later")
)

// Credentials are what a client has presented.
type Credentials struct {
	// Address is the client's end of the connection, as host:port.
	Address  string
	Username string
	Password Secret
	// Certificate is the client's, if TLS has verified it, or nil.
	Certificate *x509.Certificate
}

// Authenticator checks logins. It is safe for concurrent use.
type Authenticator struct{}

// New returns an Authenticator with no users. A nil logger means slog.Default().
func New(logger *slog.Logger) *Authenticator { return &Authenticator{} }

// SetUsers replaces the users, or returns an error and changes nothing.
func (a *Authenticator) SetUsers(users []User) error { return nil }

// Login returns the name of the user whom the credentials prove.
func (a *Authenticator) Login(ctx context.Context, c Credentials) (string, error) { return "", nil }
