package netconf

// Reach holds the ways to a device other than dialling it over SSH.
type Reach struct{}
