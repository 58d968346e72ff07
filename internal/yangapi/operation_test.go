package yangapi_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/internal/yangapi"
	"github.com/yangbridge/yangbridge/snmodel"
)

func establish(input string) string {
	return "<establish-subscription>" + input + "</establish-subscription>"
}

const (
	stream      = "<stream>NETCONF</stream>"
	operational = "<yp:datastore>ds:operational</yp:datastore>"
	periodic    = "<yp:periodic><yp:period>500</yp:period></yp:periodic>"
)

func TestInputBecomesTerms(t *testing.T) {
	at := time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
	lab := []snmodel.Prefix{{Name: "l", Namespace: "urn:lab"}}
	for input, want := range map[string]snmodel.Terms{
		establish(stream + `<stream-xpath-filter> /l:hot[l:heat>1] </stream-xpath-filter><replay-start-time>2020-01-02T04:04:05+01:00</replay-start-time>
			<stop-time>2020-01-02T03:04:05Z</stop-time><dscp>63</dscp><weighting>2</weighting><dependency>9</dependency><yb:device>r1</yb:device>`): {
			Stream: "NETCONF", Filter: snmodel.FilterSpec{XPath: "/l:hot[l:heat>1]", Prefixes: lab}, ReplayStartTime: at, StopTime: at,
			DSCP: 63, Weighting: 2, Dependency: 9, Device: "r1", Encoding: snmodel.EncodeXML,
		},
		establish(stream + `<stream-subtree-filter> <l:hot/> </stream-subtree-filter><encoding>encode-json</encoding>`): {
			Stream: "NETCONF", Filter: snmodel.FilterSpec{Subtree: "<l:hot/>", Prefixes: lab}, Encoding: snmodel.EncodeJSON,
		},
		establish(stream + `<stream-subtree-filter/>`): {Stream: "NETCONF", Filter: snmodel.FilterSpec{Subtree: "{}"}, Encoding: snmodel.EncodeXML},
		establish(operational + periodic + `<yp:datastore-subtree-filter><streams/></yp:datastore-subtree-filter>`): {
			Filter:   snmodel.FilterSpec{Subtree: "<streams/>", Prefixes: []snmodel.Prefix{{Namespace: snmodel.SubscribedNotifications.Namespace}}},
			Encoding: snmodel.EncodeXML, Push: &snmodel.Push{Datastore: "operational", Period: 500},
		},
		`{"ietf-subscribed-notifications:establish-subscription":{"stream":"s","stream-subtree-filter":{"lab:hot": {}} ,"yangbridge:after-sequence":"0"}}`: {
			Stream: "s", Filter: snmodel.FilterSpec{Subtree: `{"lab:hot": {}}`}, AfterSequence: new(uint64(0)), Encoding: snmodel.EncodeJSON,
		},
		`{"ietf-subscribed-notifications:establish-subscription":{"ietf-yang-push:datastore":"ietf-datastores:operational","ietf-yang-push:selection-filter-ref":"f",
			"ietf-yang-push:on-change":{"dampening-period":5,"sync-on-start":false,"excluded-change":["move","create"]}}}`: {
			FilterName: "f", Encoding: snmodel.EncodeJSON, Push: &snmodel.Push{
				Datastore: "operational", OnChange: true, DampeningPeriod: 5, NoSyncOnStart: true, ExcludedChanges: []snmodel.ChangeType{"create", "move"},
			},
		},
	} {
		if op, err := readRPC(input); err != nil || !reflect.DeepEqual(op.Request.Terms, want) {
			t.Errorf("%s gives %+v, %v", input, op, err)
		}
	}
}

func reset(id, receiver string) string {
	return `<action><subscriptions><subscription><id>` + id + `</id><receivers><receiver><name>` + receiver +
		`</name><reset/></receiver></receivers></subscription></subscriptions></action>`
}

func TestOperationsAreRefusedPrecisely(t *testing.T) {
	c := withSession(t, open(t))
	for input, want := range map[string]string{
		establish(``): `"missing-element"|"missing-choice"|stream or datastore`,
		establish(`<stream-filter-name>file</stream-filter-name>`): `"missing-element"|bad-element":"stream"`,
		establish(`<stream/>`):                                               `"invalid-value"|stream is empty`,
		establish(stream + stream):                                           `"bad-element"|twice`,
		establish(stream + `<dscp>64</dscp>`):                                `"invalid-value"|"error-path":"/input/dscp"`,
		establish(stream + `<dscp><a/></dscp>`):                              `"invalid-value"|takes a value`,
		establish(stream + `<dscp a="1">0</dscp>`):                           `"unknown-attribute"|bad-attribute":"a"`,
		establish(stream + `<colour/>`):                                      `"unknown-element"|bad-element":"colour"`,
		establish(stream + `<device>r</device>`):                             `"unknown-element"|urn:yangbridge`,
		establish(stream + `<l:dscp>1</l:dscp>`):                             `"unknown-namespace"|bad-namespace":"urn:lab"`,
		establish(stream + `stray`):                                          `"invalid-value"|no value`,
		establish(stream + operational):                                      `"bad-element"|exclude each other`,
		establish(stream + periodic):                                         `"unknown-element"|not to a stream`,
		establish(operational):                                               `"missing-element"|periodic or on-change`,
		establish(operational + `<yp:periodic/>`):                            `"missing-element"|/input/ietf-yang-push:periodic"|period is missing`,
		establish(`<stream>none</stream>`):                                   `"error-app-tag":"stream-unavailable"`,
		establish(stream + `<stream-xpath-filter/>`):                         `"error-app-tag":"filter-unsupported"`,
		establish(stream + `<stop-time>2200-02-30T00:00:00Z</stop-time>`):    `"invalid-value"|/input/stop-time`,
		establish(stream + `<encoding>yb:encode-gnmi</encoding>`):            `"error-app-tag":"encoding-unsupported"`,
		establish(stream + `<encoding>l:morse</encoding>`):                   `"error-app-tag":"encoding-unsupported"`,
		establish(`<yp:datastore>l:mine</yp:datastore>` + periodic):          `"ietf-yang-push:datastore-not-subscribable"`,
		establish(stream + `<stream-xpath-filter>/a[</stream-xpath-filter>`): `"establish-subscription-stream-error-info":{"filter-failure-hint":`,
		establish(operational + periodic + `<yp:datastore-xpath-filter>/a[</yp:datastore-xpath-filter>`): `"ietf-yang-push:establish-subscription-datastore-error-info"`,
		`<modify-subscription/>`: `"missing-element"|id is missing`,
		`<modify-subscription><id>5</id><yp:datastore>ds:running</yp:datastore></modify-subscription>`: `"invalid-value"|operational`,
		`<delete-subscription/>`:                                            `"missing-element"`,
		`<delete-subscription><id>5</id></delete-subscription>`:             `"error-app-tag":"no-such-subscription"`,
		`<yp:resync-subscription><yp:id>5</yp:id></yp:resync-subscription>`: `"ietf-yang-push:no-such-subscription-resync"`,
		`<l:reboot/>`:                       `"protocol"|"operation-not-supported"`,
		reset("x", "a"):                     `"invalid-value"|bad-element":"id"`,
		reset("1", "b"):                     `"error-tag"`,
		reset("1", "a"):                     ``,
		`<action><subscriptions/></action>`: `"bad-element"|one action`,
		`{"ietf-subscribed-notifications:delete-subscription":{"id":[5]}}`:   `"invalid-value"|array`,
		`{"ietf-subscribed-notifications:delete-subscription":{"id":null}}`:  `"invalid-value"|null`,
		`{"ietf-subscribed-notifications:delete-subscription":{"lab:id":5}}`: `"unknown-element"|belongs to the module`,
	} {
		t.Run(input, func(t *testing.T) {
			_, err := call(t, c, input)
			expect(t, err, want)
		})
	}
}

func TestHintsAndPathsInBothProtocols(t *testing.T) {
	cause := snmodel.PeriodUnsupported.Errorf("too <short>")
	cause.PeriodHint, cause.KilobytesEstimate, cause.KilobytesLimit = 95*time.Millisecond, 3, 2
	op := must(readRPC(`<modify-subscription><id>5</id>` + operational + periodic + `</modify-subscription>`))
	equal(t, asXML(op.Refusal(cause).RPCError()), `<rpc-error xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"><error-type>application</error-type>`+
		`<error-tag>invalid-value</error-tag><error-severity>error</error-severity><error-app-tag>ietf-yang-push:period-unsupported</error-app-tag>`+
		`<error-message>too &lt;short&gt;</error-message><error-info><modify-subscription-datastore-error-info xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-push">`+
		`<period-hint>10</period-hint><kilobytes-estimate>3</kilobytes-estimate><kilobytes-limit>2</kilobytes-limit>`+
		`</modify-subscription-datastore-error-info></error-info></rpc-error>`)

	_, err := readRPC(establish(stream + `<yb:after-sequence>-1</yb:after-sequence>`))
	leaf := parse(asXML(yangapi.AsError(err).RPCError())).Child("rpc-error").Child("error-path")
	equal(t, leaf.Text, "/ietf-netconf:rpc/ietf-subscribed-notifications:establish-subscription/yangbridge:after-sequence")
	if bound := leaf.XPath(leaf.Text).Prefixes; len(bound) != 3 {
		t.Errorf("the error-path binds %v", bound)
	}
}

func TestBothWaysOfCalling(t *testing.T) {
	owner := as(open(t), "ann")
	inSession, other := withSession(t, owner), withSession(t, owner)
	id := must(call(t, inSession, establish(stream+`<stream-filter-name>file</stream-filter-name>`)))[0].Value
	do := func(c yangapi.Caller, rpc, rest, want string) {
		t.Helper()
		_, err := call(t, c, fmt.Sprintf("<%s-subscription><id>%s</id>%s</%[1]s-subscription>", rpc, id, rest))
		expect(t, err, want)
	}
	do(other, "modify", "", "no-such-subscription")
	do(as(owner, "bob"), "delete", "", "no-such-subscription")
	do(owner, "kill", "", "access-denied")
	do(inSession, "modify", "<stop-time>2200-01-01T00:00:00Z</stop-time>", "")
	equal(t, owner.Engine.Subscriptions()[1].Terms.FilterName, "file")
	do(owner, "modify", "<stream-xpath-filter>/l:hot</stream-xpath-filter>", "")
	change := string(yangapi.AppendChange(nil, must(inSession.Session.Next(t.Context())).Change, snmodel.EncodeJSON, "https://h/u"))
	for _, want := range []string{`"/lab:hot"`, `"2200-01-01T00:00:00Z"`, `"ietf-restconf-subscribed-notifications:uri":"https://h/u"`} {
		if !strings.Contains(change, want) {
			t.Errorf("%s is not in %s", want, change)
		}
	}
	do(owner, "delete", "", "")
	do(inSession, "delete", "", "no-such-subscription")

	op := must(yangapi.Action(path("subscriptions/subscription=1/receivers/receiver=a%2Fb/reset"), nil))
	equal(t, fmt.Sprint(op.Name, op.ID, op.Receiver), "reset1a/b")
	if op, err := yangapi.Action(path("filters"), nil); op != nil || err != nil {
		t.Errorf("got %v, %v", op, err)
	}
}

func TestAModificationSaysWhichKindItsFilterIs(t *testing.T) {
	for filter, selects := range map[string]bool{
		`<stream-xpath-filter>/a</stream-xpath-filter>`:                           false,
		operational + `<yp:datastore-xpath-filter>/a</yp:datastore-xpath-filter>`: true,
		operational + `<yp:selection-filter-ref>f</yp:selection-filter-ref>`:      true,
	} {
		op := must(readRPC(`<modify-subscription><id>5</id>` + filter + `</modify-subscription>`))
		if got := op.Changes.Selects; got == nil || *got != selects {
			t.Errorf("%s: Selects is %v, want %v", filter, got, selects)
		}
	}
}
