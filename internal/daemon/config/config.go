// Package config reads and checks the gateway's config file.
//
// [Load] gives a [Config], which a program can also write as a literal. [Config.Resolve] reads the
// files that it names, and gives what the gateway's parts are started with. Both report every
// mistake that they find, as [Mistakes], and neither dials nor writes anything.
package config

import (
	"log/slog"
	"time"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/internal/auth"
)

// The defaults of [Config].
const (
	DefaultDataDir     = "./data"
	DefaultGRPCAddress = "127.0.0.1:9339"
	DefaultHTTPAddress = "127.0.0.1:8639"
	// DefaultHostKey lies in the data-dir.
	DefaultHostKey = "netconf_host_key"
)

// Config is the config file. The zero value of every field stands for its default.
type Config struct {
	DataDir  Path     `yaml:"data-dir"`
	YANGPath []Path   `yaml:"yang-path"`
	GRPC     Listener `yaml:"grpc"`
	// If HTTP is zero and its default port is taken, the gateway goes on without it.
	HTTP HTTPListener `yaml:"http"`
	// NETCONF and RESTCONF are off unless they have an address.
	NETCONF  NETCONFListener `yaml:"netconf"`
	RESTCONF Listener        `yaml:"restconf"`
	// Store is nil for the embedded store.
	Store    *Store   `yaml:"store"`
	GNMI     GNMI     `yaml:"gnmi"`
	YANGPush YANGPush `yaml:"yang-push"`
	Users    []User   `yaml:"users"`
	// Access takes its users from Users.
	Access           access.Config `yaml:"access"`
	Streams          []Stream      `yaml:"streams"`
	Sources          []Source      `yaml:"sources"`
	Filters          []Filter      `yaml:"filters"`
	SelectionFilters []Filter      `yaml:"selection-filters"`
	Subscriptions    []Configured  `yaml:"subscriptions"`
	Limits           Limits        `yaml:"limits"`
	Log              Log           `yaml:"log"`

	origin origin
}

// Path names a file or folder. [Load] makes those of the file absolute.
type Path string

// Secret is text that is never shown.
type Secret = auth.Secret

// Listener is where a server listens.
type Listener struct {
	Listen string `yaml:"listen"`
	TLS    *TLS   `yaml:"tls"`
	// Insecure allows an address beyond loopback without TLS or without authentication.
	Insecure bool `yaml:"insecure"`
}

// HTTPListener is where the status page, metrics and health checks are served.
type HTTPListener struct {
	Listener
	// Pprof serves Go's profiles to administrators.
	Pprof bool `yaml:"pprof"`
}

// NETCONFListener is the NETCONF server. Its host key also serves for calling home.
type NETCONFListener struct {
	Listen      string `yaml:"listen"`
	HostKey     Path   `yaml:"host-key"`
	MaxSessions int    `yaml:"max-sessions"`
	// Insecure allows an address beyond loopback without authentication.
	Insecure bool `yaml:"insecure"`
}

// TLS names a listener's PEM files.
type TLS struct {
	Cert     Path `yaml:"cert"`
	Key      Path `yaml:"key"`
	ClientCA Path `yaml:"client-ca"`
}

// GNMI sets how events are mapped to gNMI.
type GNMI struct {
	Strict bool   `yaml:"strict"`
	Resume Resume `yaml:"resume"`
}

// Resume is the file's form of gnmi.Resume.
type Resume struct {
	Rewind    time.Duration `yaml:"rewind"`
	Expiry    time.Duration `yaml:"expiry"`
	Positions int           `yaml:"positions"`
}

// YANGPush is the file's form of datastore.Options.
type YANGPush struct {
	MinPeriod     time.Duration `yaml:"min-period"`
	MaxUpdateSize Size          `yaml:"max-update-size"`
	PollInterval  time.Duration `yaml:"poll-interval"`
}

// User is somebody who may log in.
type User struct {
	Name         string   `yaml:"name"`
	Password     Secret   `yaml:"password"`
	PasswordHash Secret   `yaml:"password-hash"`
	SSHKeys      []string `yaml:"ssh-keys"`
	Groups       []string `yaml:"groups"`
	// Resume has the gateway remember where the user's gNMI subscriptions have left off.
	Resume bool `yaml:"resume"`
}

// Stream is the file's form of gateway.Stream.
type Stream struct {
	Name               string    `yaml:"name"`
	Description        string    `yaml:"description"`
	ExcludeFromNETCONF bool      `yaml:"exclude-from-netconf"`
	Retention          Retention `yaml:"retention"`
}

// Retention is the file's form of gateway.Retention.
type Retention struct {
	Age  time.Duration `yaml:"age"`
	Size Size          `yaml:"size"`
}

// Filter is a named filter.
type Filter struct {
	Name  string `yaml:"name"`
	XPath string `yaml:"xpath"`
	// Namespaces binds prefixes of XPath to XML namespaces.
	Namespaces map[string]string `yaml:"namespaces"`
	Subtree    string            `yaml:"subtree"`
}

// Limits is the file's form of gateway.Limits.
type Limits struct {
	Event                EventLimits   `yaml:"event"`
	Filter               FilterLimits  `yaml:"filter"`
	Subscriptions        int           `yaml:"subscriptions"`
	SubscriptionsPerUser int           `yaml:"subscriptions-per-user"`
	NamedFilters         int           `yaml:"named-filters"`
	MaxLag               uint64        `yaml:"max-lag"`
	SuspensionTimeout    time.Duration `yaml:"suspension-timeout"`
	CacheSize            Size          `yaml:"cache-size"`
	// StateSize is the limit of mirror.Options.
	StateSize Size `yaml:"state-size"`
}

// EventLimits is the file's form of encoders.Limits.
type EventLimits struct {
	MaxSize  Size `yaml:"max-size"`
	MaxDepth int  `yaml:"max-depth"`
}

// FilterLimits is the file's form of filter.Limits.
type FilterLimits struct {
	MaxSize  Size `yaml:"max-size"`
	MaxDepth int  `yaml:"max-depth"`
	Budget   int  `yaml:"budget"`
}

// Log says what the gateway logs, and how.
type Log struct {
	Level  slog.Level `yaml:"level"`
	Format LogFormat  `yaml:"format"`
}

// LogFormat is the form of a line in the log.
type LogFormat uint8

// The log formats.
const (
	LogText LogFormat = iota
	LogJSON
)
