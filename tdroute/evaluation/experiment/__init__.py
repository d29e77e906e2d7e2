"""The paper's section 5 and Appendix A, driven through tdroute's public interface alone."""
