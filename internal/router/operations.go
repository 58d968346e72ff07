package router

import (
	"encoding/xml"
	"strings"

	"github.com/yangbridge/yangbridge/internal/transport/netconf/framing"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/message"
	"github.com/yangbridge/yangbridge/internal/xmlscan"
	"github.com/yangbridge/yangbridge/snmodel"
)

const ok = "<ok/>"

// request is an rpc with the parameters of every operation that the router has.
type request struct {
	ID        string `xml:"message-id,attr"`
	Operation struct {
		XMLName    xml.Name
		Filter     *selector `xml:"filter"`
		Identifier string    `xml:"identifier"`
		Version    string    `xml:"version"`
		Stream     string    `xml:"stream"`
		StartTime  string    `xml:"startTime"`
		StopTime   string    `xml:"stopTime"`
	} `xml:",any"`
}

// selector is an element of a subtree filter.
type selector struct {
	XMLName  xml.Name
	Children []selector `xml:",any"`
}

// selects reports whether the filter asks for any part of a container's child. A nil one asks for all.
func (f *selector) selects(container, child string) bool {
	if f == nil {
		return true
	}
	for _, top := range f.Children {
		if top.XMLName.Local != container {
			continue
		}
		for _, c := range top.Children {
			if c.XMLName.Local == child {
				return true
			}
		}
		return len(top.Children) == 0
	}
	return false
}

func refusal(tag, element, text string) string {
	return (&message.Error{Type: "protocol", Tag: tag, Severity: "error", BadElement: element, Message: text}).XML()
}

// handle answers a request, and reports whether the session goes on.
func (s *session) handle(m framing.Message) bool {
	r := s.router
	var req request
	var body string
	if m.Truncated() {
		body = refusal("too-big", "", "the request is too large")
	} else if err := message.Unmarshal(m.Data, "rpc", &req); err != nil {
		body = refusal("operation-failed", "", err.Error())
	} else if r.config.Intercept != nil {
		body = r.config.Intercept(string(m.Data))
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	var replay []string
	name := req.Operation.XMLName.Local
	switch {
	case body != "":
	case name == "close-session":
		body = ok
	case name == "get":
		body = "<data>" + r.streams(req.Operation.Filter) + r.monitoring(req.Operation.Filter) + "</data>"
	case name == "get-schema" && !r.config.NoMonitoring:
		body = r.schema(req.Operation.Identifier, req.Operation.Version)
	case name == "create-subscription":
		body, replay = s.subscribe(&req)
	default:
		body = refusal("operation-not-supported", "", "the simulated router has no such operation")
	}
	s.send(output{text: message.Reply(req.ID, body)})
	for _, text := range replay {
		s.send(output{text: text})
	}
	return name != "close-session"
}

func (r *Router) streams(filter *selector) string {
	if !filter.selects("netconf", "streams") {
		return ""
	}
	replay := message.Leaf("replaySupport", "false")
	if !r.config.NoReplay {
		replay = message.Leaf("replaySupport", "true") + message.Leaf("replayLogCreationTime", snmodel.FormatTime(r.log.created))
		if !r.log.aged.IsZero() && !r.config.NoAgedTime {
			replay += message.Leaf("replayLogAgedTime", snmodel.FormatTime(r.log.aged))
		}
	}
	return `<netconf xmlns="` + message.StreamsNamespace + `"><streams><stream><name>NETCONF</name>` +
		"<description>Every event of the router</description>" + replay + "</stream></streams></netconf>"
}

func (r *Router) monitoring(filter *selector) string {
	var b strings.Builder
	if filter.selects("netconf-state", "schemas") {
		b.WriteString("<schemas>")
		for _, m := range r.config.Modules {
			if !m.NotInList {
				b.WriteString("<schema>" + message.Leaf("identifier", m.Name) + "<version>" + m.Revision + "</version>" +
					"<format>yang</format>" + message.Leaf("namespace", m.Namespace) + "<location>NETCONF</location></schema>")
			}
		}
		b.WriteString("</schemas>")
	}
	if filter.selects("netconf-state", "sessions") {
		b.WriteString("<sessions>")
		for s := range r.sessions {
			b.WriteString("<session>" + message.Leaf("session-id", s.id) + "<transport>netconf-ssh</transport>" +
				message.Leaf("username", r.Username) + message.Leaf("login-time", snmodel.FormatTime(s.login)) + "</session>")
		}
		b.WriteString("</sessions>")
	}
	if b.Len() == 0 || r.config.NoMonitoring {
		return ""
	}
	return `<netconf-state xmlns="` + message.MonitoringNamespace + `">` + b.String() + "</netconf-state>"
}

func (r *Router) schema(name, revision string) string {
	for _, m := range r.config.Modules {
		if m.Name == name && (revision == "" || m.Revision == revision) {
			return `<data xmlns="` + message.MonitoringNamespace + `">` + string(xmlscan.AppendText(nil, m.Text)) + "</data>"
		}
	}
	return refusal("invalid-value", "", "there is no such module")
}

// subscribe returns the body of the reply, and the messages that follow it.
func (s *session) subscribe(req *request) (body string, replay []string) {
	r, op := s.router, &req.Operation
	switch {
	case s.subscribed:
		return refusal("operation-failed", "", "the session has a subscription already"), nil
	case op.Stream != "" && op.Stream != snmodel.DefaultStream:
		return refusal("bad-element", "stream", "there is no such stream"), nil
	case op.Filter != nil || op.StopTime != "":
		return refusal("operation-not-supported", "", "the simulated router takes no filter and no stopTime"), nil
	case op.StartTime == "":
		s.subscribed = true
		return ok, nil
	case r.config.NoReplay:
		return refusal("operation-failed", "", "the stream has no replay"), nil
	}
	start, err := snmodel.ParseTime(op.StartTime)
	if err != nil {
		return refusal("bad-element", "startTime", err.Error()), nil
	}
	if start.After(r.now()) {
		return refusal("bad-element", "startTime", "the time is in the future"), nil
	}
	for _, e := range r.log.entries {
		if e.time.After(start) || e.time.Equal(start) && !r.config.ExclusiveStart {
			replay = append(replay, e.message)
		}
	}
	s.subscribed = true
	return ok, append(replay, notification(r.now(), `<replayComplete xmlns="`+message.StreamsNamespace+`"/>`))
}
