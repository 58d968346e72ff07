package grpc

import (
	"bytes"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/yangbridge/yangbridge/gateway"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

func TestCBORInAndOut(t *testing.T) {
	r := startRig(t, gateway.Settings{})
	want, err := cbor.Marshal(map[string]any{"m:a": map[string]any{"n": 7}})
	r.ok(err)
	r.publishText(string(want), `<a xmlns="urn:m"><n>7</n></a>`)
	for _, got := range r.subscribe(fromStart(&pb.Terms{Encoding: pb.Encoding_ENCODING_CBOR})).records(2) {
		if !bytes.Equal(got.GetCbor(), want) || got.GetUntyped() {
			t.Errorf("got %v, want the payload %x", got, want)
		}
	}
}
