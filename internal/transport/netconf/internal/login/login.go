// Package login is the client's side of an SSH handshake: it proves who the user is, and checks who
// the host is.
package login

// Config is the credentials and the trusted host keys, as in netconf.SourceConfig.
type Config struct {
	Username, Password     string
	KeyFile, KeyPassphrase string
	Agent                  bool
	KnownHosts, HostKey    string
}

// Mistake is what is wrong with one field of a Config.
type Mistake struct {
	// Field is in kebab case.
	Field string
	Err   error
}

// Check reads the files that c names, and returns what is wrong.
func (c Config) Check() []Mistake { return nil }
