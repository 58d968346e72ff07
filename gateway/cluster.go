package gateway

import (
	"crypto/tls"
	"time"
)

// DefaultLeaseTime is the default of [Cluster.LeaseTime].
const DefaultLeaseTime = 5 * time.Second

// Cluster says how to reach a NATS JetStream cluster that any number of gateways share as their
// store. docs/cluster.md describes how they work together.
type Cluster struct {
	// URLs are some of the NATS servers, such as nats://a:4222. The others are learned from them.
	URLs []string
	// Replicas is how many servers keep each log and value: 1 to 5. Zero means 1 for what has yet to
	// be created, and no change for what exists.
	Replicas int

	// At most one of CredentialsFile (a NATS .creds file), User with Password, and Token logs in.
	CredentialsFile string
	User, Password  string
	Token           string
	// TLS, if set, is required of the servers.
	TLS *tls.Config

	// Name is what status and logs call this gateway. It defaults to the host's name, and need not
	// be unique.
	Name string
	// LeaseTime is how long a gateway can be silent before others take over its work.
	LeaseTime time.Duration
}

// Ready returns nil, or why the store cannot take writes now. It never waits, and it returns nil
// again by itself once the cause is gone.
func (e *Engine) Ready() error {
	for _, l := range e.setup.Load().logs {
		if err := l.failure.Load(); err != nil {
			return *err
		}
	}
	return nil
}
