// Package config reads and checks the gateway's config file.
package config

import (
	"errors"
	"log/slog"
	"time"
)

// The defaults of [Config].
const (
	DefaultDataDir     = "./data"
	DefaultGRPCAddress = "127.0.0.1:9339"
	DefaultHTTPAddress = "127.0.0.1:8639"
)

// Config is the config file. The zero value of every field stands for its default.
type Config struct {
	DataDir  Path     `yaml:"data-dir"`
	YANGPath []Path   `yaml:"yang-path"`
	GRPC     Listener `yaml:"grpc"`
	HTTP     Listener `yaml:"http"`
	Users    []User   `yaml:"users"`
	Streams  []Stream `yaml:"streams"`
	Sources  []Source `yaml:"sources"`
	Filters  []Filter `yaml:"filters"`
	Log      Log      `yaml:"log"`
}

// Path names a file or folder.
type Path string

// Secret is text that is never shown.
type Secret string

// Size is a number of bytes.
type Size uint64

// Listener is where a server listens. If http's Listen is empty and the default port is taken, the
// gateway goes on without it.
type Listener struct {
	Listen   string `yaml:"listen"`
	TLS      *TLS   `yaml:"tls"`
	Insecure bool   `yaml:"insecure"`
}

// TLS names a listener's PEM files.
type TLS struct {
	Cert     Path `yaml:"cert"`
	Key      Path `yaml:"key"`
	ClientCA Path `yaml:"client-ca"`
}

// User is somebody who may log in.
type User struct {
	Name         string   `yaml:"name"`
	Password     Secret   `yaml:"password"`
	PasswordHash Secret   `yaml:"password-hash"`
	Groups       []string `yaml:"groups"`
}

// Stream is a gateway.Stream.
type Stream struct {
	Name               string    `yaml:"name"`
	Description        string    `yaml:"description"`
	ExcludeFromNETCONF bool      `yaml:"exclude-from-netconf"`
	Retention          Retention `yaml:"retention"`
}

// Retention is a gateway.Retention.
type Retention struct {
	Age  time.Duration `yaml:"age"`
	Size Size          `yaml:"size"`
}

// Source is a device that the gateway subscribes to.
type Source struct {
	Name    string   `yaml:"name"`
	Stream  string   `yaml:"stream"`
	NETCONF *NETCONF `yaml:"netconf"`
}

// NETCONF is a netconf.SourceConfig.
type NETCONF struct {
	Address        string        `yaml:"address"`
	Username       string        `yaml:"username"`
	Password       Secret        `yaml:"password"`
	KeyFile        Path          `yaml:"key-file"`
	KeyPassphrase  Secret        `yaml:"key-passphrase"`
	Agent          bool          `yaml:"agent"`
	KnownHosts     Path          `yaml:"known-hosts"`
	HostKey        string        `yaml:"host-key"`
	Stream         string        `yaml:"stream"`
	ConnectTimeout time.Duration `yaml:"connect-timeout"`
	RPCTimeout     time.Duration `yaml:"rpc-timeout"`
	Keepalive      time.Duration `yaml:"keepalive"`
	MaxBackoff     time.Duration `yaml:"max-backoff"`
}

// Filter is a named filter.
type Filter struct {
	Name       string            `yaml:"name"`
	XPath      string            `yaml:"xpath"`
	Namespaces map[string]string `yaml:"namespaces"`
	Subtree    string            `yaml:"subtree"`
}

// Log says what the gateway logs, and how.
type Log struct {
	Level  slog.Level `yaml:"level"`
	Format string     `yaml:"format"`
}

// Load reads and checks a config file.
func Load(path string) (*Config, error) { return nil, errors.ErrUnsupported }
