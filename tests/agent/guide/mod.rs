//! The listings of Commerce Suite's guide, run on machines of their own and judged by what they bring about.
