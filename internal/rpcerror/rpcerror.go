// Package rpcerror carries the engine's errors over gRPC, for the native services and for gNMI.
package rpcerror

import (
	"context"
	"errors"
	"math"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yangbridge/yangbridge/gateway"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
	"github.com/yangbridge/yangbridge/snmodel"
)

const centisecond = 10 * time.Millisecond

// Status returns err as a gRPC status. That of a [*snmodel.Error] has an ErrorInfo in its details.
// nil and errors that already are a status stay as they are.
func Status(err error) error {
	var refusal *snmodel.Error
	switch _, isStatus := status.FromError(err); {
	case isStatus:
		return err
	case errors.As(err, &refusal):
		return withInfo(code(refusal), refusal)
	case errors.Is(err, gateway.ErrClosed):
		return status.Error(codes.Unavailable, err.Error())
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return status.FromContextError(err).Err()
	}
	return status.Error(codes.Internal, err.Error())
}

// Terminated returns the status that ends a call after subscription-terminated.
func Terminated(c *snmodel.StateChange) error {
	code := codes.Aborted
	if c.Reason == snmodel.StreamUnavailable {
		code = codes.Unavailable
	}
	return withInfo(code, c.Reason.Errorf("the subscription was terminated: %s", c.Detail))
}

func withInfo(code codes.Code, e *snmodel.Error) error {
	s := status.New(code, e.Error())
	if detailed, err := s.WithDetails(Info(e)); err == nil {
		s = detailed
	}
	return s.Err()
}

// Info returns err as the message that describes a refusal.
func Info(err error) *pb.ErrorInfo {
	var e *snmodel.Error
	if !errors.As(err, &e) {
		e = snmodel.OperationFailed.Errorf("%v", err)
	}
	info := &pb.ErrorInfo{
		ErrorTag:          string(e.Tag),
		Message:           strings.ToValidUTF8(e.Message, "\uFFFD"),
		FilterFailureHint: strings.ToValidUTF8(e.FilterHint, "\uFFFD"),
		PeriodHint:        uint32(min((e.PeriodHint+centisecond-1)/centisecond, math.MaxUint32)),
		KilobytesEstimate: e.KilobytesEstimate,
		KilobytesLimit:    e.KilobytesLimit,
	}
	if e.Reason != "" {
		info.Reason = e.Reason.Identity()
	}
	return info
}

func code(e *snmodel.Error) codes.Code {
	switch e.Reason {
	case snmodel.NoSuchSubscription, snmodel.NoSuchSubscriptionResync, snmodel.StreamUnavailable, snmodel.FilterUnavailable:
		return codes.NotFound
	case snmodel.DSCPUnavailable, snmodel.UnchangingSelection:
		return codes.FailedPrecondition
	}
	switch e.Tag {
	case snmodel.AccessDenied:
		return codes.PermissionDenied
	case snmodel.InvalidValue, snmodel.BadAttribute, snmodel.BadElement, snmodel.MalformedMessage, snmodel.MissingAttribute,
		snmodel.MissingElement, snmodel.UnknownAttribute, snmodel.UnknownElement, snmodel.UnknownNamespace:
		return codes.InvalidArgument
	case snmodel.DataExists:
		return codes.AlreadyExists
	case snmodel.DataMissing:
		return codes.NotFound
	case snmodel.LockDenied:
		return codes.Aborted
	case snmodel.InUse:
		return codes.FailedPrecondition
	case snmodel.OperationNotSupported:
		return codes.Unimplemented
	case snmodel.ResourceDenied, snmodel.TooBig:
		return codes.ResourceExhausted
	}
	return codes.Unavailable
}
