package gnmi

import (
	"slices"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"

	"github.com/yangbridge/yangbridge/gnmi/internal/encode"
	"github.com/yangbridge/yangbridge/gnmi/internal/paths"
	"github.com/yangbridge/yangbridge/snmodel"
)

const maxDSCP = 63

// reading is what GetRequest and SubscriptionList have in common.
type reading interface {
	GetPrefix() *gnmipb.Path
	GetEncoding() gnmipb.Encoding
	GetUseModels() []*gnmipb.ModelData
}

func (s *Server) style(r reading) (encode.Style, error) {
	style := encode.Style{Encoding: r.GetEncoding(), Strict: s.strict}
	if !slices.Contains(encodings, style.Encoding) {
		return style, snmodel.OperationNotSupported.Errorf("the encoding %v is unsupported; use PROTO, JSON or JSON_IETF", style.Encoding)
	}
	if len(r.GetUseModels()) > 0 {
		return style, snmodel.OperationNotSupported.Errorf("use_models is unsupported; name the module in the path, as in /MODULE:NAME")
	}
	var err error
	style.Target, err = paths.ParseTarget(r.GetPrefix().GetTarget())
	return style, err
}

// checkExtensions refuses those that would change the answer if they were supported, and returns
// the History extension, if there is one.
func checkExtensions(extensions []*gnmi_ext.Extension) (history *gnmi_ext.History, err error) {
	for _, e := range extensions {
		switch {
		case e.GetDepth().GetLevel() != 0:
			return nil, snmodel.OperationNotSupported.Errorf("the Depth extension is unsupported; give the paths of the leaves that you want")
		case e.GetConfigSubscription() != nil:
			return nil, snmodel.OperationNotSupported.Errorf("the ConfigSubscription extension is unsupported; leave it out")
		case e.GetHistory() != nil && history != nil:
			return nil, snmodel.InvalidValue.Errorf("the request has two History extensions; give one")
		case e.GetHistory() != nil:
			history = e.GetHistory()
		}
	}
	return history, nil
}

// plan is a SubscribeRequest that has been checked.
type plan struct {
	style       encode.Style
	mode        gnmipb.SubscriptionList_Mode
	updatesOnly bool
	dscp        uint8
	history     *timeRange

	events  []paths.Path // for STREAM
	watches []*watch     // for STREAM
	state   []paths.Path // for ONCE and POLL
}

func (s *Server) plan(request *gnmipb.SubscribeRequest) (*plan, error) {
	list := request.GetSubscribe()
	switch marking := list.GetQos().GetMarking(); {
	case list == nil:
		return nil, snmodel.InvalidValue.Errorf("there is no subscription yet; the first message must hold a SubscriptionList")
	case len(list.GetSubscription()) == 0:
		return nil, snmodel.InvalidValue.Errorf(`the request has no path; "/" stands for all events`)
	case gnmipb.SubscriptionList_Mode_name[int32(list.GetMode())] == "":
		return nil, snmodel.InvalidValue.Errorf("the mode %v is unknown; use STREAM, ONCE or POLL", list.GetMode())
	case marking > maxDSCP:
		return nil, snmodel.InvalidValue.Errorf("the qos marking is %d; a DSCP value is 0 to %d", marking, maxDSCP)
	}
	p := &plan{mode: list.GetMode(), updatesOnly: list.GetUpdatesOnly(), dscp: uint8(list.GetQos().GetMarking())}
	var err error
	if p.style, err = s.style(list); err != nil {
		return nil, err
	}
	history, err := checkExtensions(request.GetExtension())
	if err != nil {
		return nil, err
	}
	if p.history, err = parseHistory(history, p.mode, time.Now()); err != nil {
		return nil, err
	}
	var given []*gnmipb.Path
	for _, sub := range list.GetSubscription() {
		given = append(given, sub.GetPath())
	}
	parsed, err := paths.Parse(list.GetPrefix(), given)
	if err != nil {
		return nil, err
	}
	if p.mode != gnmipb.SubscriptionList_STREAM {
		p.state = parsed
		return p, nil
	}
	for i, sub := range list.GetSubscription() {
		if err := p.addStreamPath(parsed[i], sub); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (p *plan) addStreamPath(path paths.Path, sub *gnmipb.Subscription) error {
	if gnmipb.SubscriptionMode_name[int32(sub.GetMode())] == "" {
		return snmodel.InvalidValue.Errorf("%.200q: the mode %v is unknown; use ON_CHANGE", path.String(), sub.GetMode())
	}
	top, isState := namedTop(&path)
	switch {
	case sub.GetMode() != gnmipb.SubscriptionMode_SAMPLE:
		// The path of state can be one of events too: a device may have a top-level node of that name.
		p.events = append(p.events, path)
	case !isState:
		return snmodel.InvalidValue.Errorf(
			`%.200q is a path of events, which cannot be sampled; use ON_CHANGE (Telegraf: subscription_mode = "on_change"; gnmic: --stream-mode on-change)`,
			path.String())
	}
	if !isState {
		return nil
	}
	if p.history != nil {
		return snmodel.OperationNotSupported.Errorf(
			"%.200q is state, of which no history is kept; subscribe to it without the History extension", path.String())
	}
	w, err := newWatch(p.style, path, top, sub)
	if err != nil {
		return err
	}
	p.watches = append(p.watches, w)
	return nil
}
