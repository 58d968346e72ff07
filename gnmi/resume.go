package gnmi

import "time"

// The defaults of [Resume].
const (
	DefaultRewind    = 30 * time.Second
	DefaultExpiry    = 7 * 24 * time.Hour
	DefaultPositions = 1000
)

// Resume says how a user's collectors are served what they missed while they were away. Zero means
// the default.
type Resume struct {
	// Rewind is how long an event may take from being sent to being safe with the collector. What was
	// sent within that time before the collector's last sign of life is sent again.
	Rewind time.Duration
	// Expiry is how long a position is kept unused.
	Expiry time.Duration
	// Positions bounds those of the user.
	Positions int
}
