package gnmi

import (
	"cmp"
	"context"
	"slices"
	"strings"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

var encodings = []gnmipb.Encoding{
	gnmipb.Encoding_JSON, gnmipb.Encoding_BYTES, gnmipb.Encoding_PROTO, gnmipb.Encoding_ASCII, gnmipb.Encoding_JSON_IETF,
}

// Capabilities lists the gateway's own modules, and those of the devices that the caller may read.
// A model's version is its revision.
func (s *Server) Capabilities(ctx context.Context, request *gnmipb.CapabilityRequest) (*gnmipb.CapabilityResponse, error) {
	for _, e := range request.GetExtension() {
		if e.GetDepth() != nil {
			return nil, s.refuse(ctx, "Capabilities", snmodel.InvalidValue.Errorf("the Depth extension is for Get and Subscribe; leave it out"))
		}
	}
	rights := s.engine.Rights(caller(ctx).User)
	sets := map[*schema.Set]bool{s.engine.Schema(""): true}
	for _, device := range s.engine.Devices() {
		if rights.MayReadDevice(device) {
			sets[s.engine.Schema(device)] = true
		}
	}
	var models []*gnmipb.ModelData
	for set := range sets {
		for _, m := range set.Modules() {
			organization := strings.Join(strings.Fields(strings.ToValidUTF8(m.Organization, "\uFFFD")), " ")
			models = append(models, &gnmipb.ModelData{Name: m.Name, Organization: organization, Version: m.Revision})
		}
	}
	slices.SortFunc(models, func(a, b *gnmipb.ModelData) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(b.Version, a.Version), cmp.Compare(a.Organization, b.Organization))
	})
	models = slices.CompactFunc(models, func(a, b *gnmipb.ModelData) bool { return a.Name == b.Name && a.Version == b.Version })

	file := (*gnmipb.CapabilityResponse)(nil).ProtoReflect().Descriptor().ParentFile()
	version, _ := proto.GetExtension(file.Options(), gnmipb.E_GnmiService).(string)
	return &gnmipb.CapabilityResponse{SupportedModels: models, SupportedEncodings: slices.Clone(encodings), GNMIVersion: version}, nil
}
