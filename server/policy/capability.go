package policy

import "encoding/json"

// Capability is what a calling agent runs under Agent Auth. It is zero for any other call.
type Capability struct {
	Name      string
	Grant     Grant
	Arguments []byte // a JSON object: the very one that is forwarded
}

// Grant is what the calling agent holds of a capability.
type Grant struct {
	Status string `json:"status"` // active, pending, denied, or "" for none
	// InToken is false if the agent's JWT narrows it to other capabilities.
	InToken bool `json:"in_token"`
	// Constraints has, for each argument, the bound of each operator.
	Constraints map[string]map[string]any `json:"constraints"`
	// Declared lists the arguments of a declared capability, and is nil for any other.
	Declared []string `json:"declared"`
}

func readGrant(in *Input, _ *keys) value {
	if in.Capability.Name == "" {
		return nil
	}
	grant := in.Capability.Grant
	if grant.Constraints == nil {
		grant.Constraints = map[string]map[string]any{}
	}
	encoded, err := json.Marshal(grant)
	if err != nil {
		return err
	}
	return json.RawMessage(encoded)
}
