export type { ClusterView, DomainView, NodeView } from "./cluster-view.js";
