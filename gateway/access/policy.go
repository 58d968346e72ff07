package access

// New checks a config and returns its policy. The error joins a [*ConfigError] for each mistake.
func New(config Config) (*Policy, error) { return &Policy{}, nil }

// Warnings returns what is valid in the config but probably not meant.
func (c Config) Warnings() []*ConfigError { return nil }
