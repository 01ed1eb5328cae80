# METADATA
# description: Stands in for the compiled YAML rules, so that the hand-written policy can be tested alone.
package sentinel.rules

# METADATA
# description: The rule that the test's input lists for the method, or else the default effect.
first_match(method) := object.get(input, ["test_rules", method], [0, "", "allow"])

# METADATA
# description: The same with shadow rules, which the test's input lists apart.
trial_match(method) := object.get(input, ["test_trials", method], first_match(method))

# METADATA
# description: The one name that stands for a shadow rule in tests.
shadow_names := {"shadow"}

# METADATA
# description: Whether the test's input lists approve rules, content rules or quotas.
adds_to_allow if count(object.keys(input) & {"test_gates", "test_screens", "test_quotas"}) > 0

# METADATA
# description: The approve rules that the test's input lists for the method.
gates(method) := object.get(input, ["test_gates", method], set())

# METADATA
# description: The content rules that the test's input lists for the method.
screens(method) := object.get(input, ["test_screens", method], set())

# METADATA
# description: The quotas that the test's input lists for the method.
quotas(method) := object.get(input, ["test_quotas", method], set())
