package yangapi_test

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/yangbridge/yangbridge/internal/yangapi"
	"github.com/yangbridge/yangbridge/snmodel"
)

func encodingOf(message string) snmodel.Encoding {
	if strings.HasPrefix(message, "<") {
		return snmodel.EncodeXML
	}
	return snmodel.EncodeJSON
}

func TestMalformedMessages(t *testing.T) {
	for message, want := range map[string]string{
		"<a>\n<b></a>":                `"malformed-message"|line 2`,
		"<a/><b/>":                    `"malformed-message"|second top-level`,
		"<!-- only this -->":          `"malformed-message"`,
		"<!DOCTYPE a><a/>":            `"malformed-message"|DOCTYPE`,
		"<a>\xff</a>":                 `"malformed-message"`,
		"":                            `"malformed-message"`,
		"[1]":                         `"malformed-message"|one object`,
		`{"a":1}}`:                    `"malformed-message"|column 8`,
		`{"a":[[1]]}`:                 `"malformed-message"|holds an array`,
		strings.Repeat("<a>", 300):    `"too-big"`,
		strings.Repeat(`{"a":[`, 300): `"too-big"`,
		`{"a":[` + strings.Repeat("0,", 1<<18) + `0]}`: `"too-big"|in parts`,
	} {
		_, err := yangapi.Parse([]byte(message), encodingOf(message))
		expect(t, err, want)
	}
	partial, _ := yangapi.Parse([]byte(`<rpc message-id="7"><get></rpc>`), snmodel.EncodeXML)
	equal(t, partial.Child("rpc").Attrs[0].Value, "7")
}

func TestInnerDeclarationsHideOuterOnes(t *testing.T) {
	holder := parse(`<a xmlns:l="urn:other" xmlns="">ds:running</a><b/>`)
	for name, want := range map[string]string{"a": "urn:other", "b": "urn:lab"} {
		equal(t, holder.Child(name).XPath("child::l:x[1-l:y]").Prefixes[0].Namespace, want)
	}
	if _, ok := holder.Child("a").Namespace(""); ok || len(holder.Child("a").Prefixes()) != 5 {
		t.Errorf("in scope are %v", holder.Child("a").Prefixes())
	}
	equal(t, must(holder.Child("a").Datastore()), "running")
}

// FuzzRequest gives a message to all that take one. Each refusal must make a well-formed reply.
func FuzzRequest(f *testing.F) {
	for _, seed := range []string{
		establish(stream + `<stream-xpath-filter>/l:hot</stream-xpath-filter>`), establish(operational + periodic), reset("1", "a"),
		subscription("5", `nc:operation="create"`, stream+grpc+receiver("", address+login)), "<filters>" + namedFilter("n", `nc:operation="replace"`) + "</filters>",
	} {
		f.Add(envelope+seed+"</rpc>", "")
	}
	f.Add(`{"ietf-subscribed-notifications:subscriptions":{"subscription":[{"id":1,"configured-replay":[null]}]}}`, "")
	f.Add(`{"stream-filter":[{"name":"a","stream-subtree-filter":{"lab:hot":{}}}]}`, "ietf-subscribed-notifications:filters/stream-filter=a")
	f.Add(`["move"]`, "ietf-subscribed-notifications:subscriptions/subscription=1/ietf-yang-push:on-change/excluded-change")
	root := open(f)
	f.Fuzz(func(t *testing.T, message, target string) {
		check := func(_ any, err error) {
			if err == nil {
				return
			}
			refusal := yangapi.AsError(err)
			if _, err := yangapi.Parse([]byte(asXML(refusal.RPCError())), snmodel.EncodeXML); err != nil || !json.Valid([]byte(asJSON(refusal.Errors()))) {
				t.Fatalf("%v makes no reply: %v", refusal, err)
			}
		}
		at, _ := yangapi.ParsePath(target)
		holder, err := yangapi.Parse([]byte(message), encodingOf(message))
		check(nil, err)
		if encodingOf(message) == snmodel.EncodeJSON {
			if err == nil && !json.Valid([]byte(strings.TrimPrefix(message, "\uFEFF"))) && utf8.ValidString(message) && !strings.Contains(message, "\x00") {
				t.Fatal("what is no JSON was taken")
			}
			holder, err = yangapi.Value([]byte(message))
		} else if err == nil {
			holder = holder.Children[0]
		}
		if err != nil {
			return
		}
		for _, e := range append(holder.Children[:min(2, len(holder.Children))], holder) {
			check(yangapi.ReadRPC(e.Module, e.Name, e))
			check(yangapi.ReadAction(e))
			check(yangapi.Action(at, e))
			check(at.Below(e))
			for _, op := range []yangapi.Op{yangapi.OpMerge, yangapi.OpReplace, yangapi.OpNone, yangapi.OpDelete} {
				check(root.Edit(t.Context(), true, yangapi.Change{Op: op, Path: at, Data: e}))
			}
		}
	})
}

func FuzzPath(f *testing.F) {
	for _, seed := range []string{"/", "/m:a/b=1,%2C,/n:c=", "a", "/m:a//b", "/m:a=%zz", "/m%3Aa/b=x%20y+z", "/ietf-subscribed-notifications:streams/stream=NETCONF/name"} {
		f.Add(seed)
	}
	root := open(f)
	f.Fuzz(func(t *testing.T, text string) {
		p, err := yangapi.ParsePath(text)
		if err != nil {
			if !errors.Is(err, snmodel.InvalidValue) {
				t.Fatal(err)
			}
			return
		}
		if again, err := yangapi.ParsePath(p.String()); err != nil || !reflect.DeepEqual(p, again) {
			t.Fatalf("%#v came back as %#v, %v", p, again, err)
		}
		if nodes, err := root.Read(yangapi.Query{Path: p}); (err == nil) == (len(nodes) == 0) {
			t.Fatalf("a read gave %v, %v", nodes, err)
		}
	})
}
