"""The tableau network's forward pass for one node, without torch. A test holds it equal to `TableauNet.forward`."""
