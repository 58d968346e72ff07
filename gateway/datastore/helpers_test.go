package datastore

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/gateway/internal/push"
	"github.com/yangbridge/yangbridge/gateway/mirror"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

var modules = []schema.Source{{Name: "m.yang", Text: `module m { yang-version 1.1; namespace "urn:m"; prefix p;
	identity kind; identity fast { base kind; } identity slow { base kind; }
	container top {
		leaf a { type string; } leaf b { type string; } leaf secret { type string; }
		list port {
			key "kind name"; leaf kind { type identityref { base kind; } } leaf name { type string; }
			leaf speed { type uint32; } leaf up { type empty; } leaf-list tag { type string; }
			container stats { leaf in { type uint64; } }
		}
		list rule { key id; ordered-by user; leaf id { type uint8; } leaf act { type string; } }
		leaf-list dns { type string; ordered-by user; }
		container log { config false; list entry { leaf text { type string; } } leaf-list seen { type uint8; } }
	}
	list host { key name; ordered-by user; leaf name { type string; } }
	list note { config false; leaf text { type string; } } }`,
}, {Name: "x.yang", Text: `module x { namespace "urn:x"; prefix q; import m { prefix p; }
	augment /p:top/p:port { leaf speed { type string; } } }`}}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// settings has the administrator root, and ann, whose the rules are.
func settings(rules ...access.Rule) gateway.Settings {
	for i := range rules {
		rules[i].Name = fmt.Sprint("rule", i)
	}
	return gateway.Settings{
		Modules: modules,
		Streams: []gateway.Stream{{Name: "audit", ExcludeFromNETCONF: true}},
		Access: must(access.New(access.Config{
			Users:     []access.User{{Name: "root", Groups: []string{"admin"}}, {Name: "ann", Groups: []string{"g"}}},
			RuleLists: []access.RuleList{{Name: "l", Groups: []string{"g"}, Rules: rules}},
		})),
	}
}

type bench struct {
	*testing.T
	*Datastore
	start time.Time
}

func run(t *testing.T, options Options, test func(*bench)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		quiet := slog.New(slog.DiscardHandler)
		engine := must(gateway.Open(t.Context(), gateway.Config{InMemory: true, Logger: quiet, Settings: settings()}))
		m := must(mirror.Start(t.Context(), engine, mirror.Options{Logger: quiet}))
		b := &bench{t, New(engine, m, options), time.Now()}
		t.Cleanup(func() {
			time.Sleep(openDelay + 2*b.options.PollInterval)
			b.mu.Lock()
			if len(b.histories) > 0 || b.polling {
				t.Errorf("with no feeds there are %d histories, and polling is %t", len(b.histories), b.polling)
			}
			b.mu.Unlock()
			if err := errors.Join(m.Close(), engine.Close()); err != nil {
				t.Error(err)
			}
		})
		test(b)
	})
}

func (b *bench) allow(rules ...access.Rule) {
	if err := b.engine.Reconfigure(b.Context(), settings(rules...)); err != nil {
		b.Fatal(err)
	}
}

// publish sends messages of the device r1 in one batch.
func (b *bench) publish(stream string, messages ...string) {
	batch := gateway.Batch{Device: "r1", Stream: stream}
	for _, message := range messages {
		batch.Events = append(batch.Events, must((&encoders.Decoder{Schema: b.engine.Schema("r1")}).Decode([]byte(message))))
	}
	must(b.engine.Publish(b.Context(), batch))
	b.mirror.Sync(b.Context(), stream)
}

// whole returns a message that makes these members all of the device's data.
func whole(members string) string {
	return `{"ietf-yang-push:push-change-update":{"id":1,"datastore-changes":{"yang-patch":{"patch-id":"0","edit":[` +
		`{"edit-id":"1","operation":"replace","target":"/","value":{` + members + `}}]}}}}`
}

// set gives the container top of r1 each of these contents in turn.
func (b *bench) set(contents ...string) {
	var messages []string
	for _, members := range contents {
		messages = append(messages, whole(`"m:top":{`+members+`}`))
	}
	b.publish("", messages...)
}

func compile(text string) *filter.Filter {
	if strings.HasPrefix(text, "<") {
		return must(filter.Compile(snmodel.FilterSpec{Subtree: text}, filter.Limits{}))
	}
	return must(filter.Compile(snmodel.FilterSpec{XPath: text}, filter.Limits{}))
}

// terms are ann's.
func (b *bench) terms(device, selection string, p snmodel.Push) gateway.FeedTerms {
	return gateway.FeedTerms{User: "ann", Rights: b.engine.Rights("ann"), Device: device, Push: p, Filter: compile(selection)}
}

// receiver stands in for the engine: it calls Next only after a wake.
type receiver struct {
	*bench
	gateway.Feed
	woken atomic.Bool
}

func (b *bench) open(terms gateway.FeedTerms) *receiver {
	b.Helper()
	if err := b.Check(b.Context(), terms); err != nil {
		b.Fatal(err)
	}
	r := &receiver{bench: b}
	r.woken.Store(true)
	r.Feed = b.Open(7, terms, func() { r.woken.Store(true) })
	b.Cleanup(r.Close)
	return r
}

// drain hands over all that is due.
func (r *receiver) drain(take func(*snmodel.Event, error)) {
	for synctest.Wait(); r.woken.Swap(false); synctest.Wait() {
		event, err := r.Next(r.Context())
		if event != nil {
			r.woken.Store(true)
		}
		if event != nil || err != nil {
			take(event, err)
		}
	}
}

// expect checks all that is due.
func (r *receiver) expect(want ...string) {
	r.Helper()
	var got []string
	r.drain(func(e *snmodel.Event, err error) {
		if failure, ok := errors.AsType[*snmodel.Error](err); ok {
			got = append(got, string(failure.Reason))
		} else {
			got = append(got, describe(&e.Root))
		}
	})
	if !slices.Equal(got, want) {
		r.Fatalf("at %v:\n got %q\nwant %q", time.Since(r.start), got, want)
	}
}

// after checks that nothing comes until a time has passed, and what comes then.
func (r *receiver) after(wait time.Duration, want ...string) {
	r.Helper()
	time.Sleep(wait - 1)
	r.expect()
	time.Sleep(time.Nanosecond)
	r.expect(want...)
}

// describe spells an update as "all DATA" or "PATCH-ID; EDIT; EDIT", in JSON with no quotes.
func describe(update *snmodel.Node) (text string) {
	if push.IsFull(update) {
		text = "all " + string(encoders.AppendJSONValue(nil, update.Child("datastore-contents")))
	} else {
		for _, n := range update.Child("datastore-changes").Child("yang-patch").Children {
			if text += n.Value; n.Name == "edit" {
				text += ";"
				for _, part := range n.Children[1:] {
					text += " " + cmp.Or(part.Value, string(encoders.AppendJSONValue(nil, &part)))
				}
			}
		}
	}
	if update.Child("incomplete-update") != nil {
		text += " incomplete"
	}
	return strings.ReplaceAll(text, `"`, "")
}

// apply returns what a receiver holds after an update, which it has got as a message.
func apply(t *testing.T, held push.Trees, message []byte, set *schema.Set) push.Trees {
	t.Helper()
	event := must((&encoders.Decoder{Schema: set}).Decode(message))
	reader := push.Reader{Schema: set}
	if push.IsFull(&event.Root) {
		return must(reader.Contents(&event.Root))
	}
	edits, err := reader.Edits(&event.Root, held)
	if err != nil {
		t.Fatalf("%v in %s", err, message)
	}
	return must(push.Patch(held, edits))
}

// canonical spells trees in an order that is theirs only where that has a meaning.
func canonical(trees push.Trees) string {
	var parts []string
	for rest := trees; len(rest) > 0; {
		entries := encoders.Entries(rest)
		rest = rest[len(entries):]
		var texts []string
		for _, n := range entries {
			texts = append(texts, fmt.Sprintf("%s:%s=%q{%s}", n.Module.Name, n.Name, n.Value, canonical(n.Children)))
		}
		if !slices.Contains([]string{"rule", "dns", "host", "entry", "note"}, entries[0].Name) {
			slices.Sort(texts)
		}
		parts = append(parts, strings.Join(texts, " "))
	}
	slices.Sort(parts)
	return strings.Join(parts, " ")
}
