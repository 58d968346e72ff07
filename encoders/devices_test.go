package encoders_test

import (
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/snmodel"
)

// spellings returns a message in JSON, and in CBOR of definite and of indefinite lengths.
func spellings(json string) [][]byte {
	return [][]byte{[]byte(json), asCBOR(json, false), asCBOR(json, true)}
}

func timed(text string) [][]byte {
	return append(spellings(`{"ietf-yp-notification:envelope":{"event-time":"`+text+`","contents":{"net:link":{}}}}`),
		[]byte(envelopeStart+"<eventTime>"+text+"</eventTime>"+link("")+"</notification>"))
}

func TestTimesOfDevices(t *testing.T) {
	times := map[string]string{
		"2026-01-05T15:30:00+05:30":    "2026-01-05T10:00:00Z",
		"2026-01-05T02:00:00.25-08:00": "2026-01-05T10:00:00.25Z",
		"2016-12-31T23:59:60Z":         "2016-12-31T23:59:59.999999999Z",
		"2017-01-01T00:59:60.5+01:00":  "2016-12-31T23:59:59.999999999Z",
		"1970-01-01T00:00:00Z":         "1970-01-01T00:00:00Z",
		"1970-01-01T00:00:07+08:00":    "1969-12-31T16:00:07Z",
	}
	for digits := range 10 {
		text := "2026-01-05T10:00:00" + strings.TrimSuffix(".123456789"[:1+digits], ".")
		times[text+"+00:00"] = text + "Z"
	}
	d := &encoders.Decoder{Schema: testSchema()}
	for text, want := range times {
		for _, message := range timed(text) {
			e := decodeTyped(t, d, message)
			if e.Time.IsZero() || snmodel.FormatTime(e.Time) != want {
				t.Errorf("%q gives %v, want %s", message, e.Time, want)
			}
			checkRoundTrips(t, d, &e)
		}
	}
}

func TestABadTimeNeedNotCostThePayload(t *testing.T) {
	strict, keeping := &encoders.Decoder{Schema: testSchema()}, &encoders.Decoder{Schema: testSchema(), KeepBadTime: true}
	for text, cause := range map[string]string{"2026-01-05T10:00:00": "no time zone", "2026-13-05T10:00:00Z": "out of range", "": "another form"} {
		good := timed("2026-01-05T10:00:00Z")
		for i, message := range timed(text) {
			if _, err := strict.Decode(message); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%q gives the error %v", message, err)
			}
			decodeTyped(t, keeping, good[i]) // so that the markup is known
			e := decode(t, keeping, message)
			got := strings.Replace(jsonOf(e), "event-time", "eventTime", 1)
			if got != `{"net:link":{"eventTime":"`+text+`"}}` || !e.Time.IsZero() || !e.Untyped || !strings.Contains(keeping.Mismatch().Cause, cause) {
				t.Errorf("%q gives %s at %v, with the mismatch %v", message, got, e.Time, keeping.Mismatch())
			}
		}
	}
	e := decode(t, keeping, []byte(envelopeStart+`<eventTime/><tick xmlns="urn:m"/></notification>`))
	if got := jsonOf(e); got != `{"m:tick":{"eventTime":""}}` {
		t.Errorf("an empty time beside an empty payload gives %s", got)
	}
}

func TestValuesOfDevicesArePutRight(t *testing.T) {
	d := &encoders.Decoder{Schema: testSchema()}
	for sent, want := range map[string]string{
		`"medium":"fibre"`: `"medium":"optic:fibre"`,
		`"up":"true"`:      `"up":true`,
		`"index":"529"`:    `"index":529`,
		`"octets":529`:     `"octets":"529"`,
		`"name":7`:         `"name":"7"`,
		`"peer":{"id":1}`:  `"peer":[{"id":1}]`,
	} {
		for _, message := range spellings(`{"net:link":{` + sent + `}}`) {
			if got := jsonOf(decodeTyped(t, d, message)); got != `{"net:link":{`+want+`}}` {
				t.Errorf("%q gives %s", message, got)
			}
		}
	}
}

func TestAnEmptyUpdateOfIOSXEKeepsItsContentsNode(t *testing.T) {
	d := new(encoders.Decoder)
	for _, contents := range []string{"<datastore-contents-xml/>", "<datastore-contents-xml></datastore-contents-xml>"} {
		e := decode(t, d, []byte(wrap(`<push-update xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-push">`+
			`<subscription-id>2147483648</subscription-id>`+contents+`</push-update>`)))
		for _, message := range forms(&e) {
			if got := jsonOf(decode(t, d, message)); got != `{"ietf-yang-push:push-update":{"subscription-id":"2147483648","datastore-contents-xml":""}}` {
				t.Errorf("%q gives %s", message, got)
			}
		}
	}
}
