// Package daemon wires the gateway's parts together, and starts, reloads and stops them.
package daemon

import (
	"context"
	"errors"
	"log/slog"

	"github.com/yangbridge/yangbridge/internal/daemon/config"
)

// Daemon is a running gateway.
type Daemon struct{}

// Start returns once the gateway is listening. ctx bounds only the start. The zero Config is the
// defaults.
func Start(ctx context.Context, c *config.Config, logger *slog.Logger) (*Daemon, error) {
	return nil, errors.ErrUnsupported
}

// GRPCAddress returns where gRPC and gNMI are served.
func (d *Daemon) GRPCAddress() string { return "" }

// HTTPAddress returns where metrics and health are served, or "" if they are not.
func (d *Daemon) HTTPAddress() string { return "" }

// Reload puts a config in force, or returns an error and changes nothing.
func (d *Daemon) Reload(c *config.Config) error { return errors.ErrUnsupported }

// Stop ends the gateway.
func (d *Daemon) Stop() error { return nil }
