package gnmi_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	lastSequence = "/streams/stream[name=NETCONF]/last-sequence"
	streamNames  = `streams/stream[name=NETCONF]/name="NETCONF" streams/stream[name=counters]/name="counters"`
)

func (b *bench) setFilter(name, xpath string) {
	if err := b.engine.SetFilter(b.Context(), "", name, snmodel.FilterSpec{XPath: xpath}); err != nil {
		b.Fatal(err)
	}
}

func TestGet(t *testing.T) {
	type get = gnmipb.GetRequest
	const proto = gnmipb.Encoding_PROTO
	at := func(texts ...string) (list []*gnmipb.Path) {
		for _, text := range texts {
			list = append(list, path(text))
		}
		return list
	}
	run(t, setup{}, func(b *bench) {
		b.setFilter("f", "/lab:ping")
		b.publish("r1", ping)
		b.subscribe(ask("", "/"))
		receiver := fmt.Sprintf("subscriptions/subscription[id=%d]/receivers/receiver[name=bufconn]", b.engine.Subscriptions()[0].ID)
		for _, c := range []struct {
			request *get
			want    string
			code    codes.Code
		}{
			{request: &get{Path: at("/streams/stream/name"), Encoding: proto}, want: "/ " + streamNames},
			{request: &get{Path: at("/filters")}, want: `/ filters=json:{"stream-filter":[{"name":"f","stream-xpath-filter":"/lab:ping"}]}`},
			{request: &get{Path: at(sn + "filters/stream-filter"), Encoding: gnmipb.Encoding_JSON_IETF},
				want: `/ ietf-subscribed-notifications:filters/stream-filter[name=f]=ietf:{"name":"f","stream-xpath-filter":"/lab:ping"}`},
			{request: &get{Path: at("/filters"), Encoding: gnmipb.Encoding_ASCII},
				want: `/ filters/stream-filter[name=f]/name=ascii:f filters/stream-filter[name=f]/stream-xpath-filter=ascii:/lab:ping`},
			{request: &get{Path: at("/*/*[name=f]/name"), Encoding: gnmipb.Encoding_BYTES}, want: `/ ietf-subscribed-notifications:filters/stream-filter[name=f]/name=bytes:f`},
			{request: &get{Prefix: &gnmipb.Path{Target: "gw", Origin: "rfc7951", Elem: path("/streams").Elem}, Path: at("/stream[name=NETCONF]/last-sequence", "/stream[name=counters]/name"), Encoding: proto},
				want: `<gw> rfc7951:/ streams/stream[name=NETCONF]/last-sequence=1u` + "\n" + `<gw> rfc7951:/ streams/stream[name=counters]/name="counters"`},
			{request: &get{Prefix: path("ietf-yang-library:/.../datastore[name=operational]/name")},
				want: `ietf-yang-library:/ ietf-yang-library:yang-library/datastore[name=ietf-datastores:operational]/name=json:"ietf-datastores:operational"`},
			{request: &get{Path: at("/subscriptions/.../receiver"), Type: gnmipb.GetRequest_CONFIG}, want: "/ " + receiver + `=json:{"name":"bufconn"}`},
			{request: &get{Path: at("/subscriptions/.../state"), Type: gnmipb.GetRequest_OPERATIONAL}, want: "/ " + receiver + `/state=json:"active"`},

			{request: &get{Path: at("/subscriptions/.../state"), Type: gnmipb.GetRequest_CONFIG}, code: codes.NotFound, want: "of the type CONFIG"},
			{request: &get{Path: at("/filters"), Type: gnmipb.GetRequest_STATE}, code: codes.NotFound, want: "of the type STATE"},
			{request: &get{Path: at("/streams", "/streams/stream[name=nope]")}, code: codes.NotFound, want: "stream[name=nope]"},
			{request: &get{Path: at("/lab:ping")}, code: codes.NotFound, want: "events come by Subscribe"},
			{request: &get{Path: at("/str*")}, code: codes.InvalidArgument, want: "a whole name"},
			{request: &get{Type: 9}, code: codes.InvalidArgument, want: "use ALL"},
			{request: &get{Encoding: 9}, code: codes.Unimplemented, want: "unsupported"},
		} {
			r, err := b.client.Get(b.Context(), c.request)
			if c.code != codes.OK {
				expectStatus(b.T, err, c.code, c.want)
				continue
			}
			var got []string
			for _, n := range r.GetNotification() {
				if got = append(got, show(n)); n.GetTimestamp() != time.Now().UnixNano() {
					b.Errorf("%v: the timestamp is %d", c.request, n.GetTimestamp())
				}
			}
			if got := strings.Join(got, "\n"); got != c.want {
				b.Errorf("%v:\n got %s, %v\nwant %s", c.request, got, err, c.want)
			}
		}
	})
}

func TestRootGivesStateOnlyWhereItDoesNotStream(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		b.setFilter("f", "/lab:ping")
		streaming := b.subscribe(ask("", "/", "/*", "/.../stream"))
		list := ask("", "/")
		list.Mode = gnmipb.SubscriptionList_ONCE
		once := b.subscribe(list)
		var text string
		for _, r := range once.take() {
			text += show(r.GetUpdate())
		}
		got := must(b.client.Get(b.Context(), &gnmipb.GetRequest{Path: []*gnmipb.Path{{}}})).GetNotification()[0]
		for _, top := range []string{sn[1:] + "streams", sn[1:] + "filters", sn[1:] + "subscriptions", "ietf-yang-library:yang-library"} {
			if !strings.Contains(text, " "+top+"/") || !strings.Contains(show(got), " "+top+"=json:{") {
				b.Errorf("ONCE or Get lacks %s", top)
			}
		}
		if !errors.Is(once.end(), io.EOF) {
			b.Errorf("ONCE ended with %v", once.end())
		}
		time.Sleep(5 * time.Second)
		streaming.expect("sync")
	})
}

func TestPoll(t *testing.T) {
	run(t, setup{}, func(b *bench) {
		list := ask("", lastSequence)
		list.Mode = gnmipb.SubscriptionList_POLL
		b.publish("r1", ping)
		s := b.subscribe(list)
		list.UpdatesOnly = true
		quiet := b.subscribe(list)
		s.expect("/ "+lastSequence[1:]+"=1u", "sync")
		quiet.expect("sync")

		b.publish("r1", ping)
		for _, s := range []*subscriber{s, quiet} {
			s.send(poll)
			s.expect("/ "+lastSequence[1:]+"=2u", "sync")
		}
		if err := s.stream.CloseSend(); err != nil || !errors.Is(s.end(), io.EOF) {
			b.Errorf("closing gave %v, and the call ended with %v", err, s.end())
		}
	})
}

// A sequence rises from 1 to 2 half a second in. Each letter of want is one second: the value sent then, or none.
func TestStreamedStateKeepsItsIntervals(t *testing.T) {
	const second, sample = uint64(time.Second), gnmipb.SubscriptionMode_SAMPLE
	for _, c := range []struct {
		sub         *gnmipb.Subscription
		updatesOnly bool
		want        string
	}{
		{sub: &gnmipb.Subscription{}, want: "12....."},
		{sub: &gnmipb.Subscription{}, updatesOnly: true, want: ".2....."},
		{sub: &gnmipb.Subscription{Mode: gnmipb.SubscriptionMode_ON_CHANGE, HeartbeatInterval: 3 * second}, want: "12.2..2"},
		{sub: &gnmipb.Subscription{Mode: sample}, want: "1222222"},
		{sub: &gnmipb.Subscription{Mode: sample, SampleInterval: 2 * second}, updatesOnly: true, want: "..2.2.2"},
		{sub: &gnmipb.Subscription{Mode: sample, SampleInterval: 1<<64 - 1}, want: "1......"},
		{sub: &gnmipb.Subscription{Mode: sample, SampleInterval: 2 * second, SuppressRedundant: true}, want: "1.2...."},
		{sub: &gnmipb.Subscription{Mode: sample, SampleInterval: 2 * second, SuppressRedundant: true, HeartbeatInterval: 5 * second}, want: "1.2..2."},
	} {
		run(t, setup{}, func(b *bench) {
			b.publish("r1", ping)
			c.sub.Path = path(lastSequence)
			start := time.Now()
			s := b.subscribe(&gnmipb.SubscriptionList{Subscription: []*gnmipb.Subscription{c.sub}, Encoding: gnmipb.Encoding_PROTO, UpdatesOnly: c.updatesOnly})
			time.Sleep(time.Second / 2)
			b.publish("r1", ping)
			time.Sleep(6 * time.Second)
			got := []byte(".......")
			for _, r := range s.take() {
				if n := r.GetUpdate(); n != nil {
					got[time.Unix(0, n.GetTimestamp()).Sub(start)/time.Second] = '0' + byte(n.GetUpdate()[0].GetVal().GetUintVal())
				}
			}
			if string(got) != c.want {
				b.Errorf("%v: got %s, want %s", c.sub, got, c.want)
			}
		})
	}
}

func TestOnChangeMixesStateWithEvents(t *testing.T) {
	const f = "filters/stream-filter[name=f]"
	run(t, setup{}, func(b *bench) {
		b.setFilter("kept", "/lab:ping")
		s := b.subscribe(ask("r1", "/ping", "/filters"))
		s.expect(`<r1> / filters/stream-filter[name=kept]/name="kept" filters/stream-filter[name=kept]/stream-xpath-filter="/lab:ping"`, "sync")

		b.setFilter("f", "/lab:ping")
		b.publish("r1", ping)
		time.Sleep(time.Second)
		s.expect("! <r1> /ping"+r1, `<r1> / `+f+`/name="f" `+f+`/stream-xpath-filter="/lab:ping"`)

		b.setFilter("f", "/lab:types")
		time.Sleep(time.Second)
		s.expect(`<r1> / ` + f + `/stream-xpath-filter="/lab:types"`)

		if err := b.engine.DeleteFilter(b.Context(), "", "f"); err != nil {
			b.Fatal(err)
		}
		time.Sleep(time.Second)
		s.expect("<r1> / -" + f)
	})
}

func TestStateSubscriberIsASubscription(t *testing.T) {
	for name, end := range map[string]func(*bench){
		"drained": func(b *bench) { b.engine.Drain() },
		"lost access": func(b *bench) {
			b.settings.Access = deny(access.Rule{RPCName: "establish-subscription"})
			if err := b.engine.Reconfigure(b.Context(), b.settings); err != nil {
				b.Fatal(err)
			}
		},
	} {
		for _, mode := range []gnmipb.SubscriptionList_Mode{gnmipb.SubscriptionList_STREAM, gnmipb.SubscriptionList_POLL} {
			t.Run(name+"/"+mode.String(), func(t *testing.T) {
				run(t, setup{peer: guest, adjust: func(s *gateway.Settings) { s.Limits.Subscriptions = 1 }}, func(b *bench) {
					list := ask("", "/streams/stream/name")
					list.Mode = mode
					s := b.subscribe(list)
					s.expect("/ "+streamNames, "sync")
					expectStatus(b.T, b.subscribe(list).end(), codes.ResourceExhausted, "")
					end(b)
					expectStatus(b.T, s.end(), codes.Unavailable, "terminated")
				})
			})
		}
	}
}

func TestStateFollowsAccessRules(t *testing.T) {
	run(t, setup{peer: guest}, func(b *bench) {
		s := b.subscribe(ask("", "/streams/stream/name"))
		s.expect("/ "+streamNames, "sync")
		b.settings.Access = deny(access.Rule{Path: sn + "streams/stream[name='counters']"})
		if err := b.engine.Reconfigure(b.Context(), b.settings); err != nil {
			b.Fatal(err)
		}
		time.Sleep(time.Second)
		s.expect("/ -streams/stream[name=counters]/name")
		_, err := b.client.Get(b.Context(), &gnmipb.GetRequest{Path: []*gnmipb.Path{path("/streams/stream[name=counters]")}})
		expectStatus(b.T, err, codes.NotFound, "no data")
	})
}
