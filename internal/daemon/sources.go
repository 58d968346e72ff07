package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/status"
	"github.com/yangbridge/yangbridge/internal/transport/netconf"
)

// sources are those that run. One goroutine at a time may change them, and any may read their status.
type sources struct {
	running atomic.Pointer[sourceSet]
}

type sourceSet map[netconf.SourceConfig]*source

type source struct {
	*netconf.Source
	// cancel is nil until the source runs.
	cancel context.CancelFunc
	done   chan struct{}
}

func (s *sources) current() sourceSet {
	if set := s.running.Load(); set != nil {
		return *set
	}
	return nil
}

// prepare returns the sources for configs, keeping those that run already. It starts none.
func (s *sources) prepare(engine *gateway.Engine, configs []netconf.SourceConfig, log *slog.Logger) (sourceSet, error) {
	set := sourceSet{}
	for _, c := range configs {
		if set[c] = s.current()[c]; set[c] != nil {
			continue
		}
		made, err := netconf.NewSource(engine, c, log)
		if err != nil {
			return nil, fmt.Errorf("source %q: %w", c.Device, err)
		}
		set[c] = &source{Source: made, done: make(chan struct{})}
	}
	return set, nil
}

// replace ends the sources that next lacks, and only then starts its new ones, so that a device
// never has two.
func (s *sources) replace(next sourceSet) (started, stopped int) {
	var ending []*source
	for c, old := range s.current() {
		if next[c] == nil {
			old.cancel()
			ending = append(ending, old)
		}
	}
	for _, old := range ending {
		<-old.done
	}
	for _, source := range next {
		if source.cancel != nil {
			continue
		}
		var ctx context.Context
		ctx, source.cancel = context.WithCancel(context.Background())
		go func() {
			defer close(source.done)
			source.Run(ctx)
		}()
		started++
	}
	s.running.Store(&next)
	return started, len(ending)
}

func (s *sources) status() (list []status.Source) {
	for _, source := range s.current() {
		now := source.Status()
		list = append(list, status.Source{
			Device: now.Device, Connected: now.Connected, Since: now.Since, Connections: now.Connections, Failures: now.Failures,
			Events: now.Events, Untyped: now.Untyped, Undecodable: now.Undecodable, Duplicates: now.Duplicates,
			UnfilledGaps: now.UnfilledGaps, ModulesFetched: now.ModulesFetched,
		})
	}
	return list
}
