package gnmi

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway/state"
	"github.com/yangbridge/yangbridge/gnmi/internal/paths"
	"github.com/yangbridge/yangbridge/internal/yangapi"
	"github.com/yangbridge/yangbridge/snmodel"
)

// maxSetRequest bounds the bytes of a request, whose values are all in memory as trees at once.
const maxSetRequest = 2 << 20

// Set edits the gateway's /subscriptions and /filters: the deletes, then the replaces and then the
// updates, all or none. It changes nothing on a device.
func (s *Server) Set(ctx context.Context, request *gnmipb.SetRequest) (*gnmipb.SetResponse, error) {
	changes, results, err := readSet(request)
	if err == nil && len(changes) > 0 {
		_, err = yangapi.Caller{Engine: s.engine, User: caller(ctx).User}.Edit(ctx, false, changes...)
	}
	if refusal, ok := errors.AsType[*yangapi.Error](err); ok && len(refusal.Path) > 0 {
		cause := *refusal.Cause
		cause.Message += " (at " + refusal.Path.Identifier() + ")"
		if refusal.AppTag != "" { // a broken constraint, whose own tag would suggest trying again
			cause.Tag = snmodel.InvalidValue
		}
		err = &cause
	}
	if err != nil {
		return nil, s.refuse(ctx, "Set", err)
	}
	return &gnmipb.SetResponse{Prefix: request.GetPrefix(), Response: results, Timestamp: time.Now().UnixNano()}, nil
}

func checkSet(request *gnmipb.SetRequest) error {
	switch target := request.GetPrefix().GetTarget(); {
	case target != "":
		return snmodel.OperationNotSupported.Errorf(
			"the target %.64q is read-only; configure a device at the device, or leave the target out to configure the gateway", target)
	case len(request.GetUnionReplace()) > 0:
		return snmodel.OperationNotSupported.Errorf("union_replace is unsupported; use replace")
	case proto.Size(request) > maxSetRequest:
		return snmodel.TooBig.Errorf("the request has more than %d MiB; use several", maxSetRequest>>20)
	}
	for _, e := range request.GetExtension() {
		if e.GetRegisteredExt() == nil { // such as a commit that is to be confirmed
			return snmodel.OperationNotSupported.Errorf("Set takes none of gNMI's extensions; leave them out")
		}
	}
	return nil
}

func readSet(request *gnmipb.SetRequest) (changes []yangapi.Change, results []*gnmipb.UpdateResult, err error) {
	if err := checkSet(request); err != nil {
		return nil, nil, err
	}
	var given []*gnmipb.Path
	var values []*gnmipb.TypedValue
	add := func(kind gnmipb.UpdateResult_Operation, op yangapi.Op, path *gnmipb.Path, value *gnmipb.TypedValue) {
		given, values, changes = append(given, path), append(values, value), append(changes, yangapi.Change{Op: op})
		results = append(results, &gnmipb.UpdateResult{Path: path, Op: kind})
	}
	for _, path := range request.GetDelete() {
		add(gnmipb.UpdateResult_DELETE, yangapi.OpRemove, path, nil)
	}
	for _, u := range request.GetReplace() {
		add(gnmipb.UpdateResult_REPLACE, yangapi.OpReplace, u.GetPath(), u.GetVal())
	}
	for _, u := range request.GetUpdate() {
		add(gnmipb.UpdateResult_UPDATE, yangapi.OpMerge, u.GetPath(), u.GetVal())
	}
	list, err := paths.Parse(request.GetPrefix(), given)
	if err != nil {
		return nil, nil, err
	}
	for i := range changes {
		c := &changes[i]
		if c.Path, err = setPath(&list[i], c.Op); err != nil {
			return nil, nil, err
		}
		if c.Op != yangapi.OpRemove {
			if c.Data, err = setValue(values[i]); err != nil {
				cause := *yangapi.AsError(err).Cause
				cause.Message = fmt.Sprintf("the value for %.200q: %s", list[i].String(), cause.Message)
				return nil, nil, &cause
			}
		}
	}
	return changes, results, nil
}

// setPath checks a path against the schema. The only wildcard is the last key of a delete.
func setPath(given *paths.Path, op yangapi.Op) (yangapi.Path, error) {
	sn := snmodel.SubscribedNotifications.Name
	steps := given.Steps()
	if len(steps) > 0 && !given.Names(sn, state.Subscriptions) && !given.Names(sn, state.Filters) {
		return nil, snmodel.OperationNotSupported.Errorf("%.200q is read-only; Set edits /%s:%s and /%[2]s:%[4]s",
			given.String(), sn, state.Subscriptions, state.Filters)
	}
	var path yangapi.Path
	for i, step := range steps {
		path = append(path, yangapi.Step{Module: step.Module, Name: step.Name})
		key, err := path.KeyName()
		if errors.Is(err, snmodel.UnknownElement) {
			return nil, status.Errorf(codes.NotFound, "%.200q: %s", given.String(), yangapi.AsError(err).Cause.Message)
		} else if err != nil {
			return nil, err
		}
		switch value, ok := step.Keys[key]; {
		case len(step.Keys) == 0:
		case key == "":
			return nil, snmodel.InvalidValue.Errorf("%.200q: %s is no list, and so has no key", given.String(), step.Name)
		case !ok || len(step.Keys) > 1:
			return nil, snmodel.InvalidValue.Errorf("%.200q: the one key of %s is %s", given.String(), step.Name, key)
		case value != "*":
			path[i].Keys = []string{value}
		case op != yangapi.OpRemove || i < len(steps)-1:
			return nil, snmodel.InvalidValue.Errorf("%.200q: only the last key of a delete can be a wildcard", given.String())
		}
	}
	return path, nil
}

func setValue(value *gnmipb.TypedValue) (*yangapi.Element, error) {
	switch v := value.GetValue().(type) {
	case *gnmipb.TypedValue_JsonVal:
		return yangapi.Value(v.JsonVal)
	case *gnmipb.TypedValue_JsonIetfVal:
		return yangapi.Value(v.JsonIetfVal)
	case *gnmipb.TypedValue_LeaflistVal:
		array := []byte{'['}
		for i, entry := range v.LeaflistVal.GetElement() {
			text, err := scalarText(entry)
			if err != nil {
				return nil, err
			}
			if i > 0 {
				array = append(array, ',')
			}
			array = encoders.AppendJSONString(array, text)
		}
		return yangapi.Value(append(array, ']'))
	}
	text, err := scalarText(value)
	return &yangapi.Element{Text: text}, err
}

func scalarText(value *gnmipb.TypedValue) (string, error) {
	switch v := value.GetValue().(type) {
	case *gnmipb.TypedValue_StringVal:
		return v.StringVal, nil
	case *gnmipb.TypedValue_AsciiVal:
		return v.AsciiVal, nil
	case *gnmipb.TypedValue_IntVal:
		return strconv.FormatInt(v.IntVal, 10), nil
	case *gnmipb.TypedValue_UintVal:
		return strconv.FormatUint(v.UintVal, 10), nil
	case *gnmipb.TypedValue_BoolVal:
		return strconv.FormatBool(v.BoolVal), nil
	}
	return "", snmodel.InvalidValue.Errorf("give JSON, JSON_IETF, a string, an integer, a boolean, or a leaf-list of the last three")
}
