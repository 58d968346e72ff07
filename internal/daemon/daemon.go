// Package daemon wires the gateway's parts together, and starts, reloads and stops them.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/mirror"
	"github.com/yangbridge/yangbridge/internal/auth"
	"github.com/yangbridge/yangbridge/internal/daemon/config"
	"github.com/yangbridge/yangbridge/internal/status"
	"github.com/yangbridge/yangbridge/internal/transport/grpc"
	"github.com/yangbridge/yangbridge/internal/transport/netconf"
)

// stopGrace is how long clients have to take their last messages.
const stopGrace = 5 * time.Second

// Daemon is a running gateway. It is safe for concurrent use.
type Daemon struct {
	log *slog.Logger
	// started is the plan at the start, which stays in force for what a reload cannot change.
	started    *config.Plan
	grpc, http *listener // http may be nil
	logins     *auth.Authenticator
	engine     *gateway.Engine
	mirror     *mirror.Mirror
	sources    sources
	grpcServer *grpc.Server
	httpServer *status.Server
	serving    sync.WaitGroup
	// failed gets the error of a server that has stopped by itself.
	failed chan error

	// mu is held during a reload and the stop.
	mu       sync.Mutex
	hasUsers bool
	stopped  bool
	stopErr  error
}

// Start checks the config, and returns once the gateway is listening. ctx bounds only the start.
// The zero Config is the defaults. Its Log is not applied to logger, which may be nil for
// slog.Default().
func Start(ctx context.Context, c *config.Config, logger *slog.Logger) (*Daemon, error) {
	logger = cmp.Or(logger, slog.Default())
	plan, err := c.Resolve(logger)
	if err != nil {
		return nil, err
	}
	return startPlan(ctx, plan, logger)
}

func startPlan(ctx context.Context, plan *config.Plan, logger *slog.Logger) (*Daemon, error) {
	d := &Daemon{log: logger, started: plan, logins: auth.New(logger), failed: make(chan error, 1), hasUsers: len(plan.Users) > 0}
	d.logWarnings(plan)
	if err := d.start(ctx, plan); err != nil {
		return nil, errors.Join(err, d.Stop())
	}
	return d, nil
}

func (d *Daemon) start(ctx context.Context, plan *config.Plan) (err error) {
	if err := d.logins.SetUsers(plan.Users); err != nil {
		return err
	}
	if d.grpc, err = listen(ctx, "grpc", plan.GRPC); err != nil {
		return fmt.Errorf("%w; choose another address with --listen or grpc.listen", err)
	}
	metrics := prometheus.NewRegistry()
	switch d.http, err = listen(ctx, "http", plan.HTTP); {
	case err == nil:
		// It starts first, to answer /healthz while a large store is being opened.
		d.httpServer = status.NewServer(status.Config{
			Logger: d.log, TLS: d.http.tlsConfig("http/1.1"), Logins: d.logins, Metrics: metrics, Sources: d.sources.status,
			State: func() mirror.Stats { return d.mirror.Stats() },
		})
		d.serve(d.http, d.httpServer.Serve)
	case plan.HTTP.Configured:
		return fmt.Errorf("%w; choose another address with --http-listen or http.listen", err)
	default:
		d.log.Warn("going on without metrics and health checks; set --http-listen or http.listen to have them", "cause", err)
	}

	if d.engine, err = gateway.Open(ctx, gateway.Config{DataDir: plan.DataDir, Logger: d.log, Settings: plan.Settings}); err != nil {
		return err
	}
	if d.mirror, err = mirror.Start(ctx, d.engine, mirror.Options{Limit: plan.StateSize, Logger: d.log}); err != nil {
		return err
	}
	d.sources.engine, d.sources.log, d.sources.switchboard = d.engine, d.log, netconf.NewSwitchboard(d.log)
	sources, err := d.sources.prepare(ctx, plan)
	if err != nil {
		return err
	}
	d.grpcServer = grpc.NewServer(grpc.Config{
		Engine: d.engine, Mirror: d.mirror, Logger: d.log, TLS: d.grpc.tlsConfig("h2"), Logins: d.logins, StrictGNMI: plan.StrictGNMI, Metrics: metrics,
	})
	d.serve(d.grpc, d.grpcServer.Serve)
	addresses := []any{"grpc", d.GRPCAddress()}
	if d.http != nil {
		d.httpServer.SetEngine(d.engine)
		addresses = append(addresses, "http", d.HTTPAddress())
	}
	sources.commit()
	d.log.Info("listening", addresses...)
	return nil
}

func (d *Daemon) logWarnings(plan *config.Plan) {
	for _, w := range plan.Warnings {
		d.log.Warn("the config is doubtful", "cause", w.String())
	}
}

func (d *Daemon) serve(l *listener, serve func(net.Listener) error) {
	d.serving.Go(func() {
		if err := serve(l.socket); err != nil {
			d.log.Error("a listener has failed", "listener", l.name, "error", err)
			select {
			case d.failed <- fmt.Errorf("the %s listener has failed: %w", l.name, err):
			default:
			}
		}
	})
}

// GRPCAddress returns the host and port where gRPC and gNMI are served.
func (d *Daemon) GRPCAddress() string { return d.grpc.address() }

// HTTPAddress returns the host and port where metrics and health are served, or "" if they are not.
func (d *Daemon) HTTPAddress() string { return d.http.address() }

// SourceAddress returns the host and port where a source listens, or "" if there is none such.
func (d *Daemon) SourceAddress(name string) string {
	if source := d.sources.current()[name]; source != nil {
		return source.bound
	}
	return ""
}

// Stop ends the sources, tells the subscribers, and closes the store. Later calls return the same.
func (d *Daemon) Stop() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopped {
		return d.stopErr
	}
	d.stopped = true
	if d.httpServer != nil {
		d.httpServer.SetEngine(nil)
	}
	d.sources.stopAll()
	if d.engine != nil {
		d.engine.Drain()
	}
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	if d.grpcServer != nil {
		d.grpcServer.Stop(ctx)
	} else if d.grpc != nil {
		d.stopErr = d.grpc.socket.Close()
	}
	if d.httpServer != nil {
		d.httpServer.Stop(ctx)
	}
	d.serving.Wait()
	if d.mirror != nil {
		d.stopErr = errors.Join(d.stopErr, d.mirror.Close())
	}
	if d.engine != nil {
		d.stopErr = errors.Join(d.stopErr, d.engine.Close())
	}
	return d.stopErr
}
