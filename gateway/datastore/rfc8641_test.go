package datastore

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

var (
	eachSecond = snmodel.Push{Period: 100}
	atOnce     = snmodel.Push{OnChange: true}
	dampened   = snmodel.Push{OnChange: true, DampeningPeriod: 100}
	noSync     = snmodel.Push{OnChange: true, NoSyncOnStart: true}
)

func TestSection4_2PeriodsDoNotDrift(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		time.Sleep(123 * time.Millisecond)
		r := b.open(b.terms("r1", "/top/a", eachSecond))
		r.expect("all {}")
		b.set(`"a":"1","b":"2"`)
		time.Sleep(1700 * time.Millisecond)
		r.expect("all {m:top:{a:1}}")
		r.after(300*time.Millisecond, "all {m:top:{a:1}}")
		time.Sleep(time.Second / 2)
		r.Change(b.terms("r1", "/top/b", snmodel.Push{Period: 500}))
		r.expect()
		r.after(2500*time.Millisecond, "all {m:top:{b:2}}")
	})
}

func TestSection4_2AnchorTime(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		for _, year := range []int{2, 1999, 2000, 9999} {
			anchor := time.Date(year, 3, 4, 5, 6, 7, 250e6, time.UTC)
			r := b.open(b.terms("r1", "", snmodel.Push{Period: 6000, AnchorTime: anchor}))
			r.expect()
			r.after(7250*time.Millisecond, "all {}")
			r.after(time.Minute, "all {}")
			time.Sleep(time.Minute - 7250*time.Millisecond)
		}
	})
}

func TestSection3_11_1MissedPeriodsSuspend(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		r := b.open(b.terms("r1", "", eachSecond))
		r.expect("all {}")
		time.Sleep(3500 * time.Millisecond)
		if _, err := r.Next(b.Context()); !errors.Is(err, snmodel.UnsupportableVolume) || !strings.Contains(err.Error(), "2 updates") {
			b.Fatal(err)
		}
		time.Sleep(5 * time.Second) // However slow it is, the receiver gets updates too.
		r.expect("all {}")
		r.after(time.Second/2, "all {}")
	})
}

func TestSection3_3Dampening(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		b.set(`"a":"0"`)
		r := b.open(b.terms("r1", "", dampened))
		r.expect("all {m:top:{a:0}}")
		r.after(time.Second)
		b.set(`"a":"1"`, `"a":"2"`, `"a":"3"`)
		r.expect("0; replace /m:top/a {m:a:1}")
		r.after(time.Second, "1; replace /m:top/a {m:a:3}")
		b.set(`"a":"4"`, `"a":"3"`)
		r.after(time.Second, "2; replace /m:top/a {m:a:3}")
		b.set(`"a":"3","b":"1"`, `"a":"3"`)
		r.after(time.Second, "3; delete /m:top/b")
		b.set(`"b":"1"`, `"a":"3","b":"2"`)
		r.after(time.Second, "4; create /m:top/b {m:b:2}; create /m:top/a {m:a:3}")
		b.set(`"a":"5","b":"2"`, `"a":"6","b":"2"`)
		time.Sleep(time.Minute) // The receiver is behind.
		r.expect("5; replace /m:top/a {m:a:6}")
	})
}

func TestSection3_5_2Operations(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		const port, target = `"port":[{"kind":"fast","name":"a/b, ü+%="`, "/m:top/port=m%3Afast,a%2Fb%2C%20%C3%BC%2B%25%3D"
		b.set(port + `}]`)
		r := b.open(b.terms("r1", "", noSync))
		b.set(port+`,"x:speed":"9","tag":["t"]}]`, `"dns":["a","b","c"]`, `"dns":["b","c","a"]`, `"log":{"entry":[{"text":"1"}]}`, `"log":{"entry":[{"text":"2"}]}`)
		r.expect(
			"0; create "+target+"/x:speed {x:speed:9}; create "+target+"/tag=t {m:tag:[t]}",
			"1; delete "+target+"; insert /m:top/dns=a first {m:dns:[a]}; insert /m:top/dns=b /m:top/dns=a after {m:dns:[b]}; insert /m:top/dns=c /m:top/dns=b after {m:dns:[c]}",
			"2; move /m:top/dns=a /m:top/dns=c after",
			"3; delete /m:top/dns=b; delete /m:top/dns=c; delete /m:top/dns=a; create /m:top/log {m:log:{entry:[{text:1}]}}",
			"4; replace /m:top/log {m:log:{entry:[{text:2}]}}")
	})
}

func TestSection3_7PatchID(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		r := b.open(b.terms("r1", "", dampened))
		r.expect("all {}")
		r.Feed.(*feed).trigger.(*onChange).patchID = math.MaxUint32
		for i, id := range []string{"4294967295; create /m:top {m:top:{a:0}}", "0; replace /m:top/a {m:a:1}", "1; replace /m:top/a {m:a:2}"} {
			b.set(fmt.Sprintf(`"a":"%d"`, i))
			r.after(time.Second, id)
		}
		b.set(`"a":"3"`)
		r.Resync()
		r.expect("all {m:top:{a:3}}")
		b.set(`"a":"4"`)
		r.after(time.Second, "0; replace /m:top/a {m:a:4}")
	})
}

func TestSection3_9WhatIsLeftOutStartsNoDampening(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		b.allow(access.Rule{Path: "/m:top/secret", Action: access.Deny})
		b.set(`"a":"0"`)
		p := snmodel.Push{OnChange: true, NoSyncOnStart: true, DampeningPeriod: 100, ExcludedChanges: []snmodel.ChangeType{snmodel.ChangeReplace}}
		r := b.open(b.terms("r1", "/top/*[not(self::m:b)]", p))
		b.set(`"a":"1"`, `"a":"1","b":"1"`, `"a":"1","secret":"1"`)
		r.expect()
		b.set(`"a":"2","dns":["d"]`)
		r.expect("0; insert /m:top/dns=d first {m:dns:[d]}")
	})
}

func TestSection3_9ChangesOfRightsAndFilter(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		b.set(`"a":"1","secret":"s"`)
		b.publish("audit", whole(`"m:top":{"b":"2"}`))
		r, quiet := b.open(b.terms("r1", "", dampened)), b.open(b.terms("r1", "/top/a", noSync))
		r.expect("all {m:top:{a:1,secret:s,b:2}}")
		quiet.expect()
		b.set(`"a":"1","secret":"t","rule":[{"id":1}]`, `"a":"1","secret":"t"`)
		r.expect()
		b.allow(access.Rule{Path: "/m:top/secret", Action: access.Deny}, access.Rule{Path: "/m:top/rule", Action: access.Deny},
			access.Rule{Stream: "audit", Action: access.Deny})
		r.Change(b.terms("r1", "", dampened))
		r.after(time.Second, "0; delete /m:top/secret; delete /m:top/b")
		r.Change(b.terms("r1", "/top[secret = 't']", dampened))
		r.expect("all {}")
		b.allow()
		quiet.Change(b.terms("r1", "/top/b", noSync))
		quiet.expect("0; delete /m:top/a; create /m:top/b {m:b:2}")
	})
}

func TestSection3_11_1IncompleteState(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		const update = `{"ietf-yang-push:push-update":{"id":1,"datastore-contents":{"m:top":{"a":"1"}}%s}}`
		b.publish("", fmt.Sprintf(update, ""))
		r, periodic := b.open(b.terms("r1", "", atOnce)), b.open(b.terms("r1", "", eachSecond))
		r.expect("all {m:top:{a:1}}")
		time.Sleep(time.Minute)
		b.publish("", fmt.Sprintf(update, `,"incomplete-update":[null]`))
		r.expect("0 incomplete")
		periodic.expect("all {m:top:{a:1}} incomplete")
		time.Sleep(time.Minute)
		b.publish("", fmt.Sprintf(update, ""))
		r.expect("all {m:top:{a:1}}")
	})
}

func TestSection3_11_1DataThatGrowsTooBig(t *testing.T) {
	run(t, Options{MaxUpdateSize: 1024}, func(b *bench) {
		b.set(`"a":"1"`)
		periodic, r := b.open(b.terms("r1", "", eachSecond)), b.open(b.terms("r1", "", atOnce))
		periodic.expect("all {m:top:{a:1}}")
		r.expect("all {m:top:{a:1}}")
		b.set(`"a":"` + strings.Repeat("x", 2000) + `"`)
		r.expect("update-too-big")
		periodic.after(time.Second, "update-too-big")
		b.set(`"a":"1"`)
		r.expect("0")
		periodic.after(time.Second, "all {m:top:{a:1}}")
		b.set(`"dns":["1","2","3","4","5","6","7","8","9"]`)
		r.expect("all {m:top:{dns:[1,2,3,4,5,6,7,8,9]}}")
	})
}

func TestSection3_2Refusals(t *testing.T) {
	run(t, Options{MaxUpdateSize: 2048}, func(b *bench) {
		b.set(`"a":"` + strings.Repeat("x", 5000) + `"`)
		b.allow(access.Rule{Device: "r2", Action: access.Deny})
		costly := b.terms("r1", "", eachSecond)
		costly.Filter = must(filter.Compile(snmodel.FilterSpec{XPath: "//*[//*]"}, filter.Limits{Budget: 5}))
		for i, c := range []struct {
			terms gateway.FeedTerms
			want  snmodel.Error
		}{
			{b.terms("", "", snmodel.Push{Datastore: "running", Period: 100}), snmodel.Error{Reason: snmodel.DatastoreNotSubscribable}},
			{b.terms("", "", snmodel.Push{Period: 9}), snmodel.Error{Reason: snmodel.PeriodUnsupported, PeriodHint: 100 * time.Millisecond}},
			{b.terms("r1", "", eachSecond), snmodel.Error{Reason: snmodel.UpdateTooBig, KilobytesEstimate: 5, KilobytesLimit: 2}},
			{b.terms("r1", "", atOnce), snmodel.Error{Reason: snmodel.SyncTooBig, KilobytesEstimate: 5, KilobytesLimit: 2}},
			{b.terms("r1", "/top/a = 1", atOnce), snmodel.Error{Reason: snmodel.FilterUnsupported}},
			{costly, snmodel.Error{Reason: snmodel.FilterUnsupported}},
			{b.terms("r2", "", eachSecond), snmodel.Error{Reason: snmodel.UnchangingSelection}},
			{b.terms("", "/m:top", atOnce), snmodel.Error{Reason: snmodel.UnchangingSelection}},
			{b.terms("", "//lag | /streams/stream/last-sequence", atOnce), snmodel.Error{Reason: snmodel.OnChangeUnsupported}},
			{terms: b.terms("r1", "", noSync)},
			{terms: b.terms("r3", "/no:such", atOnce)},
			{terms: b.terms("", "/m:top", snmodel.Push{Period: 10})},
			{terms: b.terms("", "//lag | //stream-filter", atOnce)},
		} {
			var got snmodel.Error
			if err := b.Check(b.Context(), c.terms); err != nil {
				failure, _ := errors.AsType[*snmodel.Error](err)
				got = *failure
			}
			if got.Reason == snmodel.FilterUnsupported && got.FilterHint == "" {
				b.Errorf("case %d has no hint", i)
			}
			if got.Tag, got.Message, got.FilterHint = "", "", ""; got != c.want {
				b.Errorf("case %d: got %#v", i, got)
			}
		}
		if err := New(b.engine, nil, Options{}).Check(b.Context(), b.terms("r1", "", atOnce)); !errors.Is(err, snmodel.DatastoreNotSubscribable) {
			b.Errorf("with no mirror: %v", err)
		}
	})
}

func (b *bench) setFilter(name string) {
	if err := b.engine.SetFilter(b.Context(), "root", name, snmodel.FilterSpec{XPath: "/a"}); err != nil {
		b.Fatal(err)
	}
}

func TestSection3_10OwnState(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		const selection = "/streams/stream[name = 'audit']/*[contains(name(), 'last')] | /filters/stream-filter/name"
		b.setFilter("f")
		r, quiet := b.open(b.terms("", selection, atOnce)), b.open(b.terms("", selection, noSync))
		r.expect("all {ietf-subscribed-notifications:filters:{stream-filter:[{name:f}]}}")
		b.setFilter("g")
		b.publish("audit", whole(""))
		const created = "0; create /ietf-subscribed-notifications:filters/stream-filter=g {ietf-subscribed-notifications:stream-filter:[{name:g}]}"
		r.after(time.Second, created)
		quiet.expect(created)
		b.open(b.terms("", "/streams/stream[name = 'audit']/yangbridge:last-sequence", eachSecond)).
			expect("all {ietf-subscribed-notifications:streams:{stream:[{name:audit,yangbridge:last-sequence:1}]}}")

		b.allow(access.Rule{ModuleName: "ietf-netconf", RPCName: "get", Action: access.Deny})
		r.Change(b.terms("", selection, atOnce))
		r.expect("1; delete /ietf-subscribed-notifications:filters")
		if err := b.Check(b.Context(), b.terms("", "", eachSecond)); !errors.Is(err, snmodel.AccessDenied) {
			b.Error(err)
		}
		b.open(gateway.FeedTerms{Push: eachSecond, Filter: compile("//stream-filter/name")}).
			expect("all {ietf-subscribed-notifications:filters:{stream-filter:[{name:f},{name:g}]}}")
	})
}

func TestAReceiverThatIsBehindCostsBoundedMemory(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		b.set(`"a":"0"`)
		r := b.open(b.terms("r1", "/top/a", noSync))
		r.expect()
		for i := 1; i <= 12; i++ {
			b.set(fmt.Sprintf(`"a":"%d","b":"%s"`, i, strings.Repeat("x", maxHistory/4)))
		}
		r.expect("0; replace /m:top/a {m:a:9}", "1; replace /m:top/a {m:a:10}", "2; replace /m:top/a {m:a:11}", "3; replace /m:top/a {m:a:12}")
	})
}
