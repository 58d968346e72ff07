package gateway

import (
	"context"

	"github.com/yangbridge/yangbridge/snmodel"
)

// Outlets are what the engine needs from the packages above it.
type Outlets struct {
	// Transports carry configured subscriptions. One that names another transport is refused.
	Transports map[snmodel.Transport]Transport
	// Datastore, if nil, makes datastore subscriptions be refused.
	Datastore Datastore
}

// Connect gives the engine its outlets, once, and starts the configured subscriptions.
func (e *Engine) Connect(Outlets) {}

// Configuration is /filters and /subscriptions, as far as they are configuration.
type Configuration struct {
	Filters, SelectionFilters map[string]snmodel.FilterSpec
	Subscriptions             map[uint32]Configured
}

// Configuration returns a copy of all entries, those of the settings too, without the receivers'
// keys and passwords. It applies no access rules.
func (e *Engine) Configuration() Configuration { return Configuration{} }

// Editor is who changes the configuration.
type Editor struct {
	User string
	// Lock is the lock that the editor holds, if any.
	Lock *Lock
	// DryRun checks the edit, and changes nothing.
	DryRun bool
}

// Edit lets edit change a copy of the configuration, which has the secrets too, and puts all of
// that in force and in the store, or none. It checks the editor's right to each entry that differs.
// edit may be called more than once, and must not call the engine.
func (e *Engine) Edit(ctx context.Context, by Editor, edit func(*Configuration) error) error {
	return nil
}

// Lock keeps all but its holder from editing the configuration (RFC 6241 section 7.5).
type Lock struct{}

// LockedError says that the configuration is locked. It wraps a [*snmodel.Error] with the tag lock-denied.
type LockedError struct {
	// Session is the NETCONF session that holds the lock, or 0.
	Session uint32
}

func (e *LockedError) Error() string { return "" }

// Lock locks the configuration for a NETCONF session, or returns a [*LockedError].
func (e *Engine) Lock(ctx context.Context, user string, session uint32) (*Lock, error) {
	return nil, nil
}

// Unlock releases the lock. Later calls do nothing.
func (l *Lock) Unlock() {}

// ResetReceiver is the reset action (RFC 8639 section 2.5.5).
func (e *Engine) ResetReceiver(user string, id uint32, receiver string) error { return nil }

// Acknowledge says that the receiver of a configured subscription has taken its records up to the sequence.
func (s *Session) Acknowledge(id uint32, sequence uint64) {}

// Resync is resync-subscription (RFC 8641 section 4.4.4).
func (s *Session) Resync(id uint32) error { return nil }

// Resync is [Session.Resync] for a request that comes from the owner by another way.
func (e *Engine) Resync(user string, id uint32) error { return nil }

// Check reports what is wrong with the subscription by itself. The error is a [*snmodel.Error].
func (c *Configured) Check() error { return nil }
