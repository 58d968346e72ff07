package auth

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// takes checks the outcome of a login of the user plain, and how long it takes on the fake clock.
func (f *fixture) takes(t *testing.T, want time.Duration, address string, password Secret) {
	t.Helper()
	start := time.Now()
	err := f.try(t.Context(), address, "plain", password)
	if got := time.Since(start); got != want || (err == nil) != (password == "sesame-1") {
		t.Errorf("from %s: got %v after %v, want %v", address, err, got, want)
	}
}

func TestPausesGrowAndAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		for i, ms := range []int{250, 500, 1000, 2000, 4000, 4000} {
			f.takes(t, time.Duration(ms)*time.Millisecond, fmt.Sprint("192.0.2.1:", i), "wrong")
			f.takes(t, 0, "192.0.2.1:99", "sesame-1")
		}
		time.Sleep(forgetAfter)
		f.takes(t, firstPause, "192.0.2.1:1", "wrong")
	})
}

func TestWhatCountsAsOneAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.takes(t, firstPause, "[2001:db8::1]:1", "wrong")
		f.takes(t, 2*firstPause, "[2001:db8::ffff:2]:1", "wrong")
		f.takes(t, firstPause, "[2001:db8:0:1::1]:1", "wrong")
		f.takes(t, firstPause, "192.0.2.1:1", "wrong")
		f.takes(t, 2*firstPause, "[::ffff:192.0.2.1]:1", "wrong")
		f.takes(t, firstPause, "[::ffff:192.0.2.2]:1", "wrong")
	})
}

func TestParallelFailuresGainNothingAndHurtNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.takes(t, 0, "192.0.2.1:9999", "sesame-1")
		var refused, busy atomic.Int64
		var logins sync.WaitGroup
		const tries = 2 * maxWaiting
		for i := range tries {
			logins.Go(func() {
				switch err := f.try(t.Context(), fmt.Sprint("192.0.2.1:", i), "plain", "wrong"); {
				case errors.Is(err, ErrRefused):
					refused.Add(1)
				case errors.Is(err, ErrBusy):
					busy.Add(1)
				}
			})
			if i == 0 {
				synctest.Wait()
			}
		}
		synctest.Wait()
		if busy.Load() != tries-maxWaiting {
			t.Errorf("%d were turned away from a full queue", busy.Load())
		}
		f.takes(t, 0, "192.0.2.2:1", "sesame-1")
		f.takes(t, 0, "192.0.2.1:9999", "sesame-1")
		if _, err := f.Login(t.Context(), Credentials{Address: "192.0.2.1:1", Certificate: certificate("certified")}); err != nil {
			t.Errorf("by certificate: %v", err)
		}
		logins.Wait()
		// In 30 s there is time for pauses of 0.25, 0.5, 1 and 2 s, and for seven of 4 s to start.
		if checks := f.work.Load() >> 4; refused.Load() != 11 || checks != 11 || busy.Load() != tries-11 {
			t.Errorf("%d refused, %d checked, %d busy", refused.Load(), checks, busy.Load())
		}
		if log := f.log.String(); strings.Count(log, "\n") > 60 || strings.Count(log, "the password is wrong") != 11 {
			t.Errorf("the log is\n%s", log)
		}
	})
}

func TestHangingUpDoesNotSkipThePause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.takes(t, 0, "192.0.2.1:1", "sesame-1")
		impatiently := func(password Secret) error {
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
			defer cancel()
			return f.try(ctx, "192.0.2.1:1", "plain", password)
		}
		if err := impatiently("wrong"); !errors.Is(err, ErrRefused) {
			t.Fatal(err)
		}
		for _, password := range []Secret{"wrong", "sesame-1"} {
			if err := impatiently(password); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("during the pause, got %v", err)
			}
		}
		f.takes(t, firstPause-30*time.Millisecond, "192.0.2.1:1", "sesame-1")
	})
}

func TestHashingIsBoundedAndHoldsUpNoKnownPassword(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		var running atomic.Int64
		release := make(chan struct{})
		f.compare = func(_, _ []byte) error {
			running.Add(1)
			<-release
			return errors.New("wrong")
		}
		var logins sync.WaitGroup
		for i := range cap(f.hashers) + 10 {
			logins.Go(func() { _ = f.try(t.Context(), fmt.Sprintf("[2001:db8:%x::1]:1", i), "hashed", "wrong") })
		}
		synctest.Wait()
		if int(running.Load()) != cap(f.hashers) {
			t.Errorf("%d checks run at once", running.Load())
		}
		f.takes(t, 0, "192.0.2.1:1", "sesame-1")
		close(release)
		logins.Wait()
	})
}

func TestMemoryIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		f.set(t, f.users[0])
		for i := range maxRemembered + 100 {
			address := fmt.Sprintf("[2001:db8:%x::1]", i)
			f.takes(t, 0, address+":1", "sesame-1")
			go f.takes(t, firstPause, address+":2", "wrong")
			if i%100 == 0 {
				time.Sleep(2 * firstPause)
			}
		}
		time.Sleep(2 * firstPause)
		synctest.Wait()
		if origins, trusted := len(f.throttle.origins), len(f.throttle.trusted); origins > maxRemembered || trusted > maxRemembered {
			t.Errorf("%d addresses and %d connections are remembered", origins, trusted)
		}
	})
}
