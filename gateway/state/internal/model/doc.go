// Package model holds the structs that ygot generates from the gateway's built-in YANG modules.
//
// They carry no copy of the schema, which would be unpacked at every start. The anydata
// stream-subtree-filter is a string leaf here, since ygot generates nothing for anydata.
package model

//go:generate go run ../generate
