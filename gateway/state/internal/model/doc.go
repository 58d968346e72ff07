// Package model holds the structs that ygot generates from the gateway's built-in YANG modules.
//
// They carry no copy of the schema, which would be unpacked at every start. The subtree
// filters are string leaves here, since ygot generates nothing for anydata.
package model

//go:generate go run ../generate
