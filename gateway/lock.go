package gateway

import (
	"context"

	"github.com/yangbridge/yangbridge/snmodel"
)

// Lock keeps all but its holder from editing the configuration (RFC 6241 section 7.5).
type Lock struct {
	engine  *Engine
	session uint32
}

// LockedError says that the configuration is locked. It wraps a [*snmodel.Error] with the tag
// lock-denied.
type LockedError struct {
	// Session is the NETCONF session that holds the lock, or 0.
	Session uint32
}

func (e *LockedError) Error() string { return e.Unwrap().Error() }

func (e *LockedError) Unwrap() error { return lockedBy(snmodel.LockDenied, e.Session) }

func lockedBy(tag snmodel.Tag, session uint32) error {
	return tag.Errorf("the NETCONF session %d has locked the configuration", session)
}

// Lock locks the configuration for a NETCONF session, or returns a [*LockedError].
func (e *Engine) Lock(_ context.Context, user string, session uint32) (*Lock, error) {
	if !e.Rights(user).MayExec("ietf-netconf", "lock") {
		return nil, snmodel.AccessDenied.Errorf("you may not call lock")
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.lock != nil {
		return nil, &LockedError{Session: e.lock.session}
	}
	e.lock = &Lock{engine: e, session: session}
	return e.lock, nil
}

// Unlock releases the lock. Later calls do nothing.
func (l *Lock) Unlock() {
	e := l.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.lock == l {
		e.lock = nil
	}
}

// checkLock refuses an edit while another holds the lock. The caller holds e.mu.
func (e *Engine) checkLock(held *Lock) error {
	if e.lock != nil && e.lock != held {
		return lockedBy(snmodel.InUse, e.lock.session)
	}
	return nil
}
