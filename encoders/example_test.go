package encoders_test

import (
	"fmt"
	"log"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// The schema tells the module of a namespace, and which values are numbers.
func Example() {
	set, _ := schema.Load([]schema.Source{{Name: "fans.yang", Text: `module fans {
	  namespace "urn:example:fans"; prefix f;
	  notification slow { leaf rpm { type uint16; } }
	}`}})
	decoder := encoders.Decoder{Schema: set}
	event, err := decoder.Decode([]byte(`<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">
	  <eventTime>2026-01-05T11:00:00+01:00</eventTime>
	  <slow xmlns="urn:example:fans"><rpm>0900</rpm></slow>
	</notification>`))
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(string(encoders.AppendJSONNotification(nil, &event)))
	// Output: {"ietf-restconf:notification":{"eventTime":"2026-01-05T10:00:00Z","fans:slow":{"rpm":900}}}
}
