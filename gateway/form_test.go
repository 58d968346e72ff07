package gateway

import (
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/yangbridge/yangbridge/snmodel"
)

func TestPlainCBORHasAnEnvelope(t *testing.T) {
	inWorld(t, Settings{}, func(w *world) {
		c, _ := w.subscribe(snmodel.Terms{Encoding: snmodel.EncodeCBOR})
		w.publish("a")
		d := c.take()
		got, err := cbor.Diagnose(d.Encoded[0])
		w.ok(err)
		want := `{"ietf-yp-notification:envelope": {"event-time": "2000-01-01T00:00:00Z", "hostname": "` + d.Records[0].Device +
			`", "contents": {"m:a": {}}}}`
		if got != want {
			w.t.Errorf("got %s", got)
		}
	})
}
