"""The paper's figures, drawn through the public interface."""
