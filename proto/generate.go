// Package proto holds the gateway's protobuf definitions. Their Go code is in yangbridge/v1.
package proto

//go:generate go run ./internal/generate
