package snmodel

import (
	"fmt"
	"time"
)

// Reason is an identity of RFC 8639 or RFC 8641 that says why an RPC failed, or why a subscription was
// suspended or terminated. It is spelled without its module.
//
// A Reason is an error, so that errors.Is(err, snmodel.FilterUnsupported) works on an [*Error].
type Reason string

// The identities of ietf-subscribed-notifications.
const (
	DSCPUnavailable       Reason = "dscp-unavailable"
	EncodingUnsupported   Reason = "encoding-unsupported"
	FilterUnavailable     Reason = "filter-unavailable"
	FilterUnsupported     Reason = "filter-unsupported"
	InsufficientResources Reason = "insufficient-resources"
	NoSuchSubscription    Reason = "no-such-subscription"
	ReplayUnsupported     Reason = "replay-unsupported"
	StreamUnavailable     Reason = "stream-unavailable"
	SuspensionTimeout     Reason = "suspension-timeout"
	UnsupportableVolume   Reason = "unsupportable-volume"
)

// The identities of ietf-yang-push.
const (
	CantExclude              Reason = "cant-exclude"
	DatastoreNotSubscribable Reason = "datastore-not-subscribable"
	NoSuchSubscriptionResync Reason = "no-such-subscription-resync"
	OnChangeUnsupported      Reason = "on-change-unsupported"
	OnChangeSyncUnsupported  Reason = "on-change-sync-unsupported"
	PeriodUnsupported        Reason = "period-unsupported"
	UpdateTooBig             Reason = "update-too-big"
	SyncTooBig               Reason = "sync-too-big"
	UnchangingSelection      Reason = "unchanging-selection"
)

// Module returns the module that defines the reason's identity.
func (r Reason) Module() Module {
	switch r {
	case CantExclude, DatastoreNotSubscribable, NoSuchSubscriptionResync, OnChangeUnsupported,
		OnChangeSyncUnsupported, PeriodUnsupported, UpdateTooBig, SyncTooBig, UnchangingSelection:
		return YangPush
	default:
		return SubscribedNotifications
	}
}

func (r Reason) Error() string { return string(r) }

// Identity returns the reason with its module, as RFC 7951 spells it.
func (r Reason) Identity() string { return r.Module().Name + ":" + string(r) }

// Tag returns the error-tag that RFC 8640 section 7 pairs with the reason.
func (r Reason) Tag() Tag {
	switch r {
	case InsufficientResources, SuspensionTimeout, UnsupportableVolume:
		return ResourceDenied
	case ReplayUnsupported, CantExclude, OnChangeUnsupported, OnChangeSyncUnsupported:
		return OperationNotSupported
	case UpdateTooBig, SyncTooBig:
		return TooBig
	case UnchangingSelection:
		return OperationFailed
	default:
		return InvalidValue
	}
}

// Errorf returns an error with this reason.
func (r Reason) Errorf(format string, args ...any) *Error {
	return &Error{Tag: r.Tag(), Reason: r, Message: fmt.Sprintf(format, args...)}
}

// Tag is an error-tag of RFC 6241 appendix A. Each transport maps it to its own status codes.
// Like a [Reason], it is an error.
type Tag string

// The tags that the gateway uses.
const (
	AccessDenied          Tag = "access-denied"
	BadAttribute          Tag = "bad-attribute"
	BadElement            Tag = "bad-element"
	DataExists            Tag = "data-exists"
	DataMissing           Tag = "data-missing"
	LockDenied            Tag = "lock-denied"
	MalformedMessage      Tag = "malformed-message"
	MissingAttribute      Tag = "missing-attribute"
	MissingElement        Tag = "missing-element"
	UnknownAttribute      Tag = "unknown-attribute"
	UnknownElement        Tag = "unknown-element"
	UnknownNamespace      Tag = "unknown-namespace"
	InvalidValue          Tag = "invalid-value"
	InUse                 Tag = "in-use"
	OperationFailed       Tag = "operation-failed"
	OperationNotSupported Tag = "operation-not-supported"
	ResourceDenied        Tag = "resource-denied"
	TooBig                Tag = "too-big"
)

func (t Tag) Error() string { return string(t) }

// Errorf returns an error with this tag, for a failure that RFC 8639 has no identity for.
func (t Tag) Errorf(format string, args ...any) *Error {
	return &Error{Tag: t, Message: fmt.Sprintf(format, args...)}
}

// Error is the refusal of a request (RFC 8639 section 2.4.6).
type Error struct {
	Tag Tag
	// Reason is empty where RFC 8639 has no identity for the failure.
	Reason  Reason
	Message string
	// FilterHint is the filter-failure-hint: where in the filter the fault is.
	FilterHint string
	// PeriodHint is a period or dampening period that would be accepted. The others say how large
	// an update would be, and may be (RFC 8641 section 3.2). Zero means no hint.
	PeriodHint                        time.Duration
	KilobytesEstimate, KilobytesLimit uint32
}

func (e *Error) Error() string {
	text := string(e.Tag)
	if e.Reason != "" {
		text = string(e.Reason)
	}
	text += ": " + e.Message
	if e.FilterHint != "" {
		text += " (" + e.FilterHint + ")"
	}
	return text
}

// Is reports whether target is the error's Tag or Reason.
func (e *Error) Is(target error) bool { return target == error(e.Tag) || target == error(e.Reason) }
