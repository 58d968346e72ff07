package resume

import "testing"

func TestStampJSON(t *testing.T) {
	const at = `"eventTime" : "2026-01-05T10:00:00Z"`
	for _, text := range []string{
		`{"ietf-restconf:notification":{` + at + `,"m:a":{}}}`,
		` {"ietf-restconf:notification":{"m:a":{"eventTime":"2001-01-01T00:00:00Z","b":"\"}"},` + at + `}}`,
		`{"ietf-yp-notification:envelope":{"event-time":"2026-01-05T11:00:00+01:00","contents":{"m:a":{"b":"cut`,
	} {
		if got := stampOf(text).Time; !got.Equal(morning) {
			t.Errorf("%s has the time %v, want %v", text, got, morning)
		}
	}
	a := stampOf(`{"n":{` + at + `,"m:a":{}}}`)
	if b := stampOf(`{"n":{"eventTime" : "2026-01-05T10:00:00.0Z","m:a":{}}}`); a.sum != b.sum {
		t.Error("the spelling of the time counts")
	}
	if b := stampOf(`{"n":{` + at + `,"m:b":{}}}`); a.sum == b.sum {
		t.Error("the payload does not count")
	}
}
