package auth

import (
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// A limitedLog writes logBurst lines at once, and then one in each logInterval.
const (
	logBurst    = 10
	logInterval = time.Second
)

// limitedLog logs failed logins at a bounded rate. A line says how many were left out before it.
type limitedLog struct {
	logger  *slog.Logger
	limiter *rate.Limiter
	skipped atomic.Uint64
}

func newLimitedLog(logger *slog.Logger) *limitedLog {
	return &limitedLog{logger: logger, limiter: rate.NewLimiter(rate.Every(logInterval), logBurst)}
}

func (l *limitedLog) failure(address, cause string, attrs ...any) {
	if !l.limiter.Allow() {
		l.skipped.Add(1)
		return
	}
	if n := l.skipped.Swap(0); n > 0 {
		attrs = append(attrs, "unlogged", n)
	}
	l.logger.With("address", address, "cause", cause).Warn("a login failed", attrs...)
}
