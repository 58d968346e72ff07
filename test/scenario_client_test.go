package test

import (
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"
)

// client is what a scenario can do, over any binding. A refusal is a *refusal, and other errors are the
// binding's own.
type client interface {
	establish(request) (grant, error)
	modify(id uint32, r request) error
	// call is for the RPCs that take only an id: "delete", "kill" and "resync".
	call(rpc string, id uint32) error
	reset(id uint32, receiver string) error
	// next returns a message of the subscription that was established last.
	next() (arrival, error)

	// setFilter deletes the filter if xpath is empty, and configure the subscription if address is. That
	// has the transport grpc, and one receiver called "a".
	setFilter(name, xpath string) error
	configure(id uint32, r request, address string) error
	// filters returns XPaths by name, and subscriptions the states of receivers by id.
	filters() (map[string]string, error)
	subscriptions() (map[uint32]string, error)
}

// request is terms. With period or onChange it is for a datastore.
type request struct {
	stream, device    string
	xpath, filterName string
	subtree           *tree
	start, stop       time.Time
	after             *uint64
	dscp              uint32
	datastore         string
	period, dampening uint32
	onChange, noSync  bool
}

func (r request) isPush() bool { return r.period != 0 || r.onChange }

type grant struct {
	id       uint32
	revision time.Time
}

type refusal struct {
	tag, reason, message, filterHint string
	periodHint, estimate, limit      uint32
}

func (r *refusal) Error() string { return fmt.Sprintf("%+v", *r) }

// errLogin stands for a refused login.
var errLogin = errors.New("the login is refused")

// arrival is a record or a state change. device and sequence are zero where the binding has not said.
type arrival struct {
	*tree
	time     time.Time
	device   string
	sequence uint64
}

type binding struct {
	name string
	dial func(t *testing.T, g *bridge, user, password string) (client, error)
}

var bindings = []binding{
	{"grpc", dialGRPC},
	{"netconf", dialNETCONF},
	{"restconf-xml", restconfDialler("xml")},
	{"restconf-json", restconfDialler("json")},
}

// yangWire is what NETCONF and RESTCONF do differently. An error in a reply is the reply.
type yangWire interface {
	rpc(input *tree) (*tree, error)
	action(id uint32, receiver string) (*tree, error)
	get(top string) (*tree, error)
	// edit replaces or deletes a list entry below a top-level node. Its first child is its key.
	edit(top string, entry *tree, remove bool) (*tree, error)
	// listen turns to the subscription that a reply has granted.
	listen(reply *tree) error
	notification() (*tree, error)
}

// yangClient is a client in the words of RFC 8639 and RFC 8641.
type yangClient struct{ yangWire }

func number32(text string) uint32 {
	n, _ := strconv.ParseUint(text, 10, 32) // an absent leaf is 0
	return uint32(n)
}

func checked(reply *tree, err error) (*tree, error) {
	if err != nil || reply.values("error-tag") == "" {
		return reply, err
	}
	return nil, &refusal{
		tag: reply.values("error-tag"), reason: reply.values("error-app-tag"), message: reply.values("error-message"),
		filterHint: reply.values("filter-failure-hint"), periodHint: number32(reply.values("period-hint")),
		estimate: number32(reply.values("kilobytes-estimate")), limit: number32(reply.values("kilobytes-limit")),
	}
}

func outcome(reply *tree, err error) error {
	_, err = checked(reply, err)
	return err
}

func timeLeaf(name string, t time.Time) *tree {
	if t.IsZero() {
		return nil
	}
	return textLeaf(name, t.Format(time.RFC3339Nano))
}

func (r request) nodes() []*tree {
	target, named := "stream", "stream-filter-name"
	nodes := []*tree{
		textLeaf("stream", r.stream), textLeaf(yb+":device", r.device), numberLeaf("dscp", r.dscp),
		timeLeaf("replay-start-time", r.start), timeLeaf("stop-time", r.stop),
		identityLeaf(yp+":datastore", "ietf-datastores", r.datastore),
	}
	if r.after != nil {
		nodes = append(nodes, textLeaf(yb+":after-sequence", fmt.Sprint(*r.after)))
	}
	if r.isPush() {
		target, named = yp+":datastore", yp+":selection-filter-ref"
		trigger := branch(yp+":periodic", numberLeaf("period", r.period))
		if r.onChange {
			trigger = branch(yp+":on-change", numberLeaf("dampening-period", r.dampening))
		}
		if r.noSync {
			trigger.children = append(trigger.children, &tree{name: "sync-on-start", text: "false", leaf: true, bare: true})
		}
		nodes = append(nodes, trigger)
	}
	if r.subtree != nil {
		nodes = append(nodes, branch(target+"-subtree-filter", r.subtree))
	}
	return append(nodes, textLeaf(target+"-xpath-filter", r.xpath), textLeaf(named, r.filterName))
}

func (c yangClient) establish(r request) (g grant, err error) {
	reply, err := checked(c.rpc(branch(sn+":establish-subscription", r.nodes()...)))
	if err != nil {
		return g, err
	}
	if text := reply.child("replay-start-time-revision"); text != "" {
		g.revision, err = time.Parse(time.RFC3339Nano, text)
	}
	g.id = number32(reply.child("id"))
	return g, errors.Join(err, c.listen(reply))
}

func (c yangClient) modify(id uint32, r request) error {
	return outcome(c.rpc(branch(sn+":modify-subscription", append([]*tree{numberLeaf("id", id)}, r.nodes()...)...)))
}

func (c yangClient) call(rpc string, id uint32) error {
	module := sn
	if rpc == "resync" {
		module = yp
	}
	return outcome(c.rpc(branch(module+":"+rpc+"-subscription", numberLeaf("id", id))))
}

func (c yangClient) reset(id uint32, receiver string) error { return outcome(c.action(id, receiver)) }

func (c yangClient) next() (m arrival, err error) {
	envelope, err := c.notification()
	if err != nil {
		return m, err
	} else if envelope.name != "notification" || len(envelope.children) != 2 {
		return m, fmt.Errorf("%s is no notification", envelope.xml())
	}
	if m.tree = envelope.children[0]; m.name == "eventTime" {
		m.tree = envelope.children[1]
	}
	m.device = m.annotations[yb+":device"]
	m.sequence, _ = strconv.ParseUint(m.annotations[yb+":sequence"], 10, 64) // 0 if there is none
	m.time, err = time.Parse(time.RFC3339Nano, envelope.child("eventTime"))
	return m, err
}

func (c yangClient) setFilter(name, xpath string) error {
	entry := listEntry(sn+":stream-filter", textLeaf("name", name), textLeaf("stream-xpath-filter", xpath))
	return outcome(c.edit("filters", entry, xpath == ""))
}

func (c yangClient) configure(id uint32, r request, address string) error {
	nodes := []*tree{numberLeaf("id", id)}
	if address != "" {
		nodes = append(append(nodes, r.nodes()...), identityLeaf("transport", yb, "grpc"),
			branch("receivers", listEntry("receiver", textLeaf("name", "a"), textLeaf(yb+":address", address))))
	}
	return outcome(c.edit("subscriptions", listEntry(sn+":subscription", nodes...), address == ""))
}

func (c yangClient) filters() (map[string]string, error) {
	data, err := checked(c.get("filters"))
	filters := map[string]string{}
	for _, f := range data.all("stream-filter") {
		filters[f.child("name")] = f.child("stream-xpath-filter")
	}
	return filters, err
}

func (c yangClient) subscriptions() (map[uint32]string, error) {
	data, err := checked(c.get("subscriptions"))
	states := map[uint32]string{}
	for _, s := range data.all("subscription") {
		states[number32(s.child("id"))] = s.values("state")
	}
	return states, err
}
