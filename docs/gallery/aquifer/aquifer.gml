<?xml version="1.0" encoding="UTF-8"?>
<OpenGeoSysGLI>
  <name>aquifer</name>
  <points>
    <point id="0" x="0" y="0" z="0"/>
    <point id="1" x="0" y="100" z="0"/>
    <point id="2" x="200" y="0" z="0"/>
    <point id="3" x="200" y="100" z="0"/>
    <point id="4" x="120" y="40" z="0" name="well"/>
  </points>
  <polylines>
    <polyline id="0" name="river"><pnt>0</pnt><pnt>1</pnt></polyline>
    <polyline id="1" name="lake"><pnt>2</pnt><pnt>3</pnt></polyline>
  </polylines>
</OpenGeoSysGLI>
